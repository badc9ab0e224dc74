package com.facebook.nailgun;

import java.io.InputStream;
import java.io.PrintStream;
import java.net.InetAddress;
import java.net.NetworkInterface;
import java.net.SocketException;
import java.net.UnknownHostException;
import java.util.Properties;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArraySet;
import nailgun.host.stock.StockCall;

/** One call, as a stock nail sees it. */
public final class NGContext {
    public InputStream in;
    public PrintStream out;
    public PrintStream err;

    private final StockCall call;
    private final Properties environment;
    private final Set<NGClientListener> clientListeners = new CopyOnWriteArraySet<>();
    private final Set<NGHeartbeatListener> heartbeatListeners = new CopyOnWriteArraySet<>();
    private String command;
    private String[] args;

    NGContext(StockCall call) {
        this.call = call;
        in = call.streams().in;
        out = call.streams().out;
        err = call.streams().err;
        environment = call.environment();
        command = call.command();
        args = call.args();
    }

    public String getCommand() {
        return command;
    }

    public void setCommand(String name) {
        command = name;
    }

    public String[] getArgs() {
        return args;
    }

    public void setArgs(String[] arguments) {
        args = arguments;
    }

    public void setIn(InputStream stream) {
        in = stream;
        call.streams().in = stream;
    }

    public void setOut(PrintStream stream) {
        out = stream;
        call.streams().out = stream;
    }

    public void setErr(PrintStream stream) {
        err = stream;
        call.streams().err = stream;
    }

    public String getWorkingDirectory() {
        return call.directory();
    }

    public Properties getEnv() {
        return environment;
    }

    public String getFileSeparator() {
        return environment.getProperty("NAILGUN_FILESEPARATOR", "/");
    }

    public String getPathSeparator() {
        return environment.getProperty("NAILGUN_PATHSEPARATOR", ":");
    }

    /** Returns the client's address: the loopback address if it came through a Unix socket. */
    public InetAddress getInetAddress() {
        try {
            return InetAddress.getByName(call.address());
        } catch (UnknownHostException e) {
            throw new IllegalStateException(e);
        }
    }

    public int getPort() {
        return call.port();
    }

    public NGServer getNGServer() {
        return NGServer.INSTANCE;
    }

    /** Sends the exit code to the client, and returns. */
    public void exit(int code) {
        out.flush();
        err.flush();
        call.answer(code);
    }

    public void assertLoopbackClient() {
        if (!getInetAddress().isLoopbackAddress()) {
            throw new SecurityException("the client at " + call.address() + " is not on the loopback interface");
        }
    }

    public void assertLocalClient() {
        try {
            if (!getInetAddress().isLoopbackAddress() && NetworkInterface.getByInetAddress(getInetAddress()) == null) {
                throw new SecurityException("the client at " + call.address() + " is on another machine");
            }
        } catch (SocketException e) {
            throw new SecurityException("cannot tell whether the client is on this machine", e);
        }
    }

    public boolean isClientConnected() {
        return call.connected();
    }

    public void addClientListener(NGClientListener listener) {
        clientListeners.add(listener);
        call.listen(this::heartbeat, this::disconnected);
        if (!call.connected()) {
            disconnected();
        }
    }

    public void removeClientListener(NGClientListener listener) {
        clientListeners.remove(listener);
    }

    public void removeAllClientListeners() {
        clientListeners.clear();
    }

    public void addHeartbeatListener(NGHeartbeatListener listener) {
        heartbeatListeners.add(listener);
        call.listen(this::heartbeat, this::disconnected);
    }

    public void removeHeartbeatListener(NGHeartbeatListener listener) {
        heartbeatListeners.remove(listener);
    }

    private void heartbeat() {
        for (NGHeartbeatListener listener : heartbeatListeners) {
            listener.heartbeatReceived();
        }
    }

    /** Tells each listener once. */
    private void disconnected() {
        for (NGClientListener listener : clientListeners) {
            try {
                if (clientListeners.remove(listener)) {
                    listener.clientDisconnected(NGClientDisconnectReason.SOCKET_ERROR);
                }
            } catch (InterruptedException e) {
                call.interrupt();
            }
        }
    }
}
