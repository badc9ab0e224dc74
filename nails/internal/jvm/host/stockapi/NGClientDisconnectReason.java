package com.facebook.nailgun;

/** Why a client counts as gone. This server always gives SOCKET_ERROR. */
public enum NGClientDisconnectReason {
    SOCKET_TIMEOUT, HEARTBEAT, SOCKET_ERROR, SESSION_SHUTDOWN, INTERNAL_ERROR
}
