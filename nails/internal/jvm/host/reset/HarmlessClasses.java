package nailgun.host.reset;

import java.util.HashSet;
import java.util.Set;

/**
 * The classes of the JDK that have static fields which change, and that are known not to carry one call's doings to the
 * next all the same. A name stands for a class and those nested in it, "*" for a whole package, and "**" for a package and
 * those beneath it. A class that reads a property once may be listed, since FixedProperties sees to that.
 */
final class HarmlessClasses {
    /** Their fields are tables, caches of what can be computed again, or seeds of random numbers. */
    private static final String COMPUTE = """
        java.lang Character ClassValue ConditionalSpecialCasing Math ModuleLayer ScopedValue StackStreamFactory StackWalker
        java.lang StackTraceElement StrictMath ThreadLocal CharacterName
        java.lang.module Configuration
        java.lang.constant *
        java.lang.foreign *
        java.lang.invoke *
        java.lang.ref *
        java.lang.reflect *
        java.lang.runtime *
        java.io BufferedInputStream BufferedReader BufferedWriter FileInputStream FileOutputStream RandomAccessFile
        java.io ObjectInputStream ObjectOutputStream ObjectStreamClass
        java.math *
        java.net IDN Proxy SocketPermission URLDecoder URLEncoder
        java.nio *
        java.nio.charset CharsetDecoder CharsetEncoder CoderResult CodingErrorAction
        java.nio.file FileChannelLinesSpliterator
        java.text *
        java.time *
        java.time.format *
        java.time.temporal *
        java.util Calendar Collections Currency Date Formatter GregorianCalendar Random Scanner ServiceLoader
        java.util SplittableRandom UUID
        java.util.concurrent ConcurrentLinkedDeque LinkedTransferQueue ScheduledThreadPoolExecutor ThreadLocalRandom
        java.util.jar *
        java.util.random *
        java.util.regex *
        java.util.stream *
        java.util.zip *
        jdk.internal.classfile **
        jdk.internal.constant *
        jdk.internal.foreign **
        jdk.internal.icu **
        jdk.internal.jimage **
        jdk.internal.jrtfs *
        jdk.internal.math *
        jdk.internal.module *
        jdk.internal.org.objectweb.asm **
        jdk.internal.perf *
        jdk.internal.platform **
        jdk.internal.random *
        jdk.internal.reflect *
        jdk.internal.util **
        jdk.nio.zipfs *
        jdk.random *
        sun.invoke **
        sun.net NetHooks NetProperties ProgressMonitor ResourceManager
        sun.net.ext ExtendedSocketOptions
        sun.net.spi DefaultProxySelector
        sun.net.www.protocol.http AuthenticatorKeys
        sun.nio.ch Net NioSocketImpl SocketOptionRegistry
        sun.net.www URLConnection
        sun.net.www.protocol.file *
        sun.net.www.protocol.jrt *
        sun.nio.cs **
        sun.nio.fs AbstractBasicFileAttributeView ExtendedOptions Globs NativeBuffers UnixFileAttributeViews UnixFileStore
        sun.reflect **
        sun.text **
        sun.util.calendar *
        sun.util.cldr *
        sun.util.locale **
        sun.util.resources **
        """;

    /** The host puts back what a call can change in these, or gives the worker up. */
    private static final String LOOKED_AFTER = """
        java.io Console DeleteOnExitHook
        java.lang ApplicationShutdownHooks ProcessBuilder ProcessHandleImpl SecurityManager Shutdown System Thread
        java.lang Class VirtualThread
        java.net DatagramSocket InetAddress ServerSocket Socket URL
        java.nio.charset Charset
        java.nio.file.spi FileSystemProvider
        java.time.chrono *
        java.util Locale ResourceBundle TimeZone Timer
        java.util.concurrent CompletableFuture Executors ForkJoinPool ForkJoinWorkerThread
        java.util.logging Level
        jdk.internal.loader *
        jdk.internal.logger *
        jdk.internal.misc CarrierThread
        jdk.internal.ref *
        jdk.internal.vm ThreadContainers
        jdk.jshell.execution.impl ConsoleImpl
        sun.misc Unsafe
        sun.net InetAddressCachePolicy
        sun.net.www.protocol.jar *
        sun.nio.ch FileChannelImpl FileLockTable Util
        sun.util.logging.internal *
        """;

    /** The algorithms and formats of cryptography. Those that make connections or keep trust, such as TLS, are not here. */
    private static final String CRYPTOGRAPHY = """
        com.sun.crypto.provider *
        java.security AccessController Provider SecureRandom Signature
        javax.crypto *
        jdk.internal.event *
        sun.security.ec **
        sun.security.jca JCAUtil
        sun.security.pkcs *
        sun.security.pkcs11 SunPKCS11
        sun.security.pkcs12 *
        sun.security.provider *
        sun.security.provider.certpath CertPathHelper ForwardBuilder
        sun.security.rsa *
        sun.security.util **
        sun.security.validator EndEntityChecker
        sun.security.x509 *
        """;

    /** The libraries for XML, for drawing without a display, and for looking at the JVM. */
    private static final String LIBRARIES = """
        com.sun.org.apache.bcel.internal **
        com.sun.org.apache.xalan.internal **
        com.sun.org.apache.xerces.internal **
        com.sun.org.apache.xml.internal.dtm **
        com.sun.org.apache.xml.internal.serializer **
        com.sun.org.apache.xml.internal.utils **
        com.sun.org.apache.xpath.internal **
        com.sun.xml.internal.stream **
        javax.xml.catalog *
        javax.xml.datatype *
        javax.xml.parsers *
        javax.xml.stream *
        javax.xml.transform *
        javax.xml.validation *
        javax.xml.xpath *
        jdk.xml.internal *
        com.sun.imageio.plugins **
        java.awt AlphaComposite Color Component Container Cursor EventQueue Font FontMetrics GraphicsConfiguration
        java.awt ComponentOrientation GraphicsEnvironment Image RenderingHints Toolkit Window
        java.awt.color *
        java.awt.font *
        java.awt.geom *
        java.awt.image *
        javax.imageio ImageTypeSpecifier
        javax.imageio.spi IIORegistry
        sun.awt AWTAccessor FontConfiguration OSInfo SunDisplayChanger SunHints SunToolkit UNIXToolkit X11FontManager
        sun.awt X11GraphicsEnvironment
        sun.awt.X11 XToolkit
        sun.awt.geom *
        sun.awt.image BufImgSurfaceData BufferedImageGraphicsConfig ImagingLib PixelConverter SunWritableRaster
        sun.awt.image SurfaceManager
        sun.awt.util PerformanceLogger
        sun.font *
        sun.java2d **
        com.sun.jmx.defaults *
        com.sun.jmx.mbeanserver *
        com.sun.management.internal *
        java.lang.management ThreadInfo
        javax.management *
        javax.management.openmbean *
        jdk.jfr.internal SecuritySupport
        jdk.jfr.internal.jfc **
        jdk.management.jfr FlightRecorderMXBeanImpl
        jdk.management.jfr.internal FlightRecorderMXBeanProvider
        sun.management *
        """;

    /** The JDK's tools, which it offers for repeated use through ToolProvider. */
    private static final String TOOLS = """
        com.sun.source **
        com.sun.tools.classfile *
        com.sun.tools.doclint *
        com.sun.tools.javac **
        com.sun.tools.javap *
        com.sun.tools.jdeps *
        javax.tools StandardLocation
        jdk.internal.joptsimple **
        jdk.javadoc **
        jdk.tools.jmod *
        sun.tools.jar *
        """;

    /** Each as package.name, package.* or package.**. */
    private final Set<String> patterns = new HashSet<>();

    HarmlessClasses() {
        for (String line : (COMPUTE + LOOKED_AFTER + CRYPTOGRAPHY + LIBRARIES + TOOLS).split("\n")) {
            String[] words = line.split(" ");
            for (int i = 1; i < words.length; i++) {
                patterns.add(words[0] + "." + words[i]);
            }
        }
    }

    boolean include(String className) {
        int dollar = className.indexOf('$');
        int dot = className.lastIndexOf('.');
        if (patterns.contains(dollar < 0 ? className : className.substring(0, dollar))
            || patterns.contains(className.substring(0, dot + 1) + "*")) {
            return true;
        }
        for (; dot > 0; dot = className.lastIndexOf('.', dot - 1)) {
            if (patterns.contains(className.substring(0, dot + 1) + "**")) {
                return true;
            }
        }
        return false;
    }
}
