package example;

import java.io.IOException;
import java.io.RandomAccessFile;

/** A main class that leaves a lock behind, under the number of a descriptor that a stock nail had kept. */
public class Locker {
    public static void main(String[] args) throws IOException {
        Stock.kept.close();
        System.out.println(new RandomAccessFile("name", "rw").getChannel().tryLock() != null);
    }
}
