package nailgun.host;

import java.lang.ref.Reference;
import java.util.ArrayList;
import java.util.List;
import jdk.internal.vm.annotation.Hidden;

/** A use of a class that initialises it. The package rewrite of the server describes the kinds. */
final class Site {
    static final char CLASS = 'C';
    static final char FIELD = 'F';
    static final char INTERFACE = 'I';

    final char kind;
    final String owner;
    /** The member as Rewritten.members has it. */
    final String member;
    /** Where its number belongs in the class file that it came with. */
    final int offset;
    /** The loader of the class that has the guard, or null for the boot loader. */
    private final Reference<ClassLoader> loader;
    private volatile Initialiser[] targets;

    Site(char kind, int offset, String owner, String member, Reference<ClassLoader> loader) {
        this.kind = kind;
        this.offset = offset;
        this.owner = owner;
        this.member = member;
        this.loader = loader;
    }

    /** Returns the same site in a class of another loader. */
    Site in(Reference<ClassLoader> other) {
        return new Site(kind, offset, owner, member, other);
    }

    /** Returns what must have run before the use, or null if the owner cannot be loaded. */
    @Hidden
    Initialiser[] targets() {
        if (targets == null) {
            try {
                targets = resolve(Triggers.load(owner, loader == null ? null : loader.get()));
            } catch (ClassNotFoundException | LinkageError e) {
                // The guarded instruction fails next, in the JVM's own words.
                return null;
            }
        }
        return targets;
    }

    private Initialiser[] resolve(Class<?> type) {
        List<Initialiser> found = new ArrayList<>(1);
        if (kind == INTERFACE) {
            Initialiser.addInterface(type, found);
        } else {
            Initialiser declarer = kind == CLASS ? Initialiser.of(type) : declarer(type);
            if (declarer != null) {
                found.add(declarer);
            }
        }
        return found.toArray(new Initialiser[0]);
    }

    /** Looks the member up in the order of the JVM specification, section 5.4.3. */
    private Initialiser declarer(Class<?> start) {
        for (Class<?> type = start; type != null; type = type.getSuperclass()) {
            Initialiser own = Initialiser.of(type);
            if (own != null && own.declares(member)) {
                return own;
            }
            if (kind == FIELD) {
                for (Class<?> implemented : type.getInterfaces()) {
                    Initialiser inherited = declarer(implemented);
                    if (inherited != null) {
                        return inherited;
                    }
                }
            }
        }
        return null;
    }

    void forgetTargets() {
        targets = null;
    }

    boolean isUnloaded() {
        return loader != null && loader.refersTo(null);
    }
}
