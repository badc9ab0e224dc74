/**
 * The state policy for keep_state and for stock nails: static fields live on from call to call, and no class is
 * rewritten. It spoils the worker when a call leaves state that is known to break the next. Start at KeepingPolicy.
 */
package nailgun.host.keep;
