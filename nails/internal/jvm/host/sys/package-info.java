/**
 * What Java itself does not offer: C functions, JNI, the JVM's tool interface and the JDK's private fields. Nothing
 * here knows of calls or tools. Start at Bridge, which must have run before any other class is used, and at Native.
 */
package nailgun.host.sys;
