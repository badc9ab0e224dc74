package com.facebook.nailgun;

import java.io.PrintStream;

/** The signatures that Newer uses, to compile it against: Debian has no jar with this package. */
public abstract class NGContext {
    public PrintStream out;

    public String[] getArgs() {
        throw new UnsupportedOperationException();
    }

    public void addClientListener(NGClientListener listener) {
        throw new UnsupportedOperationException();
    }
}
