package com.facebook.nailgun;

/** A nail of which each call gets a new instance. */
public interface NonStaticNail {
    void nailMain(String[] args);
}
