/**
 * The state that belongs to the whole process, and that each call must find as its caller would have it: streams,
 * directory, variables, descriptors, signal handlers, system properties and the heap. Each class looks after one of
 * these, and none decides when. Start at Streams and Environment.
 */
package nailgun.host.process;
