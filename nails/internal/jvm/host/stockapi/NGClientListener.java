package com.facebook.nailgun;

/** Hears that the client has gone. A nail implements whichever form its stock release declares. */
public interface NGClientListener {
    /** Throwing the exception interrupts the nail. */
    default void clientDisconnected() throws InterruptedException {
    }

    default void clientDisconnected(NGClientDisconnectReason reason) throws InterruptedException {
        clientDisconnected();
    }
}
