/**
 * Lets the classes of a class loader that the tool makes outlive the call. When a later call makes such a loader again,
 * its constructor runs on the earlier object, to which the JVM has tied the classes. Just before the loader is first asked
 * for a class, the host checks that it would define the same ones: that its code has no effects and depends only on its
 * fields (LoaderCode), and that those fields (LoaderState) and its files are as they were. If not, the object is cut off
 * from its classes, and is a new loader. Start at ReusedLoaders.
 */
package nailgun.host.reuse;
