package nailgun.host.call;

import nailgun.host.ending.CallThreads;
import nailgun.host.ending.Exit;
import nailgun.host.ending.Leftovers;
import nailgun.host.wire.Call;

/** A call that has ended, while the worker is made fit for the next. */
public final class Aftermath {
    public final Call call;
    public final Exit exit;
    public final Leftovers leftovers;
    public final CallThreads threads;
    public final boolean hadSecurityManager;

    Aftermath(Call call, Exit exit, CallThreads threads, boolean hadSecurityManager) {
        this.call = call;
        this.exit = exit;
        this.threads = threads;
        this.hadSecurityManager = hadSecurityManager;
        leftovers = new Leftovers(exit);
    }
}
