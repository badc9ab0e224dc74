/**
 * The life of one call: take over the caller's process state, run main, end the call, answer and tidy up. Whatever
 * depends on whether static fields are reset or kept is left to a StatePolicy. Start at Runner.
 */
package nailgun.host.call;
