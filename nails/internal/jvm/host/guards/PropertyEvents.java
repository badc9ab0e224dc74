package nailgun.host.guards;

import java.util.Properties;

/** Hears of what rewritten classes do with system properties and security properties. */
public interface PropertyEvents {
    /** A class of the tool has code that sets a property. The assignment is name=value, or a name alone. */
    void foundInCode(String assignment);

    void securityPropertyRead(String name);

    void securityPropertySet(String name);

    /** The tool is about to call System.setProperties. Returns the argument that the call is to have. */
    Properties replacingAll(Properties next);
}
