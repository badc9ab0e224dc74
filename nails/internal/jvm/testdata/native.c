/* A library with static state of its own, which reads a static field of a class that nothing else has used. */
#include <jni.h>
#include <stdio.h>

static int loads, touches;

JNIEXPORT jint JNI_OnLoad(JavaVM *vm, void *reserved) {
    loads++;
    return JNI_VERSION_1_8;
}

JNIEXPORT void Java_Loaders_touch(JNIEnv *env, jclass caller) {
    jclass shared = (*env)->FindClass(env, "Loaders$Shared");
    jfieldID field = (*env)->GetStaticFieldID(env, shared, "NAME", "Ljava/lang/String;");
    jstring name = (*env)->GetStaticObjectField(env, shared, field);
    /* As many libraries do, it never deletes this. */
    (*env)->NewGlobalRef(env, (*env)->GetStaticObjectField(env, shared, (*env)->GetStaticFieldID(env, shared, "LARGE", "Ljava/lang/Object;")));
    printf("%s %d %d\n", (*env)->GetStringUTFChars(env, name, NULL), loads, ++touches);
    fflush(stdout);
}
