package com.facebook.nailgun;

/** Hears that the client is still there. A nail implements whichever form its stock release declares. */
public interface NGHeartbeatListener {
    default void heartbeatReceived() {
        heartbeatReceived(500);
    }

    default void heartbeatReceived(long intervalMillis) {
    }
}
