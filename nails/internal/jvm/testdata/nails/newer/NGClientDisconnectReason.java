package com.facebook.nailgun;

public enum NGClientDisconnectReason { }
