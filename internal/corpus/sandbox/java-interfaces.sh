# status: mended
# apt: openjdk-17-jdk-headless
# prefix: fsbroker run --no-hint --engine supervisor --rw . --loopback --
# Gradle looks for the loopback interface, and sends datagrams on it.
cat >Ping.java <<'JAVA'
import java.net.*;
class Ping {
    public static void main(String[] args) throws Exception {
        System.out.println(NetworkInterface.getByName("lo").isLoopback());
        try (var socket = new DatagramSocket(0, InetAddress.getLoopbackAddress())) {
            var packet = new DatagramPacket(new byte[4], 4, socket.getLocalSocketAddress());
            socket.send(packet);
            socket.receive(packet);
            System.out.println(packet.getLength());
        }
    }
}
JAVA
javac Ping.java
t java -XX:-UsePerfData Ping
