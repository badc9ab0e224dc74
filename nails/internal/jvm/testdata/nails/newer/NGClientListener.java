package com.facebook.nailgun;

public interface NGClientListener {
    void clientDisconnected(NGClientDisconnectReason reason);
}
