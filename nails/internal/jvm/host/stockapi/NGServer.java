package com.facebook.nailgun;

import java.io.InputStream;
import java.io.OutputStream;
import java.io.PrintStream;

/** The little of the stock server's object that makes sense in a worker. Its streams lead nowhere. */
public final class NGServer {
    static final NGServer INSTANCE = new NGServer();

    public final InputStream in = InputStream.nullInputStream();
    public final PrintStream out = new PrintStream(OutputStream.nullOutputStream());
    public final PrintStream err = out;

    private NGServer() {
    }

    public boolean isRunning() {
        return true;
    }
}
