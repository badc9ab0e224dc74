package example;

import com.martiansoftware.nailgun.NonStaticNail;

/** A stock nail of which each call gets an instance. It shares static fields with other nails. */
public class Instance implements NonStaticNail {
    private int calls;

    @Override
    public void nailMain(String[] args) {
        System.out.println(++calls + " " + Stock.calls + " " + args[0]);
    }
}
