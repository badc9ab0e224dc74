/**
 * Knows which classes the worker has loaded, and from which files, so that no call runs code that has since changed on
 * disk. A class is lasting if its loader outlives calls: see Loaders. Start at ClassPath for the files, and at
 * LoadedClasses for the classes.
 */
package nailgun.host.classes;
