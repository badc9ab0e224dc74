import os
import unittest

from host.system import descriptors, libc, raw_calls, wire


class Wire(unittest.TestCase):
    def setUp(self):
        self.one, self.other = map(wire.Channel, wire.pair())
        self.addCleanup(self.other.close)

    def test_fields_are_bytes_and_may_repeat(self):
        self.one.write(b"env=A=\xff\0env=\0dir=/\0")
        self.one.close()
        self.assertEqual(wire.decode(self.other.read()[0]), {"env": [b"A=\xff", b""], "dir": [b"/"]})
        self.assertRaises(EOFError, self.other.read)

    def test_a_message_may_come_in_pieces(self):
        self.addCleanup(self.one.close)
        for piece in b"\0\0", b"\0\2a":
            os.write(self.one.fd, piece)
            self.assertIsNone(self.other.try_read())
        os.write(self.one.fd, b"b")
        self.assertEqual(self.other.try_read(), (b"ab", []))

    def test_descriptors_stay_with_their_message(self):
        self.addCleanup(self.one.close)
        self.one.send("plain")
        self.one.send("attached", 1, fds=[self.one.fd])
        self.assertEqual(self.other.receive(), (("plain",), []))
        items, (fd,) = self.other.receive()
        self.addCleanup(os.close, fd)
        self.assertEqual(items, ("attached", 1))
        self.assertTrue(os.path.sameopenfile(fd, self.one.fd))

    def test_a_call_does_not_write_to_a_file_that_has_taken_its_number(self):
        channel = wire.CallChannel(self.one.fd)
        self.addCleanup(channel.close)
        self.assertTrue(channel.send("first"))
        with open(os.devnull, "wb") as file:
            os.dup2(file.fileno(), channel.fd)
        self.assertFalse(channel.send("second"))


class Descriptors(unittest.TestCase):
    def test_two_can_swap_their_numbers(self):
        before = descriptors.all_open()
        reading, writing = os.pipe()
        descriptors.place([reading, writing], [writing, reading])
        self.assertEqual(descriptors.all_open() - before, {reading, writing})
        os.write(reading, b"x")
        self.assertEqual(os.read(writing, 1), b"x")
        os.close(reading)
        os.close(writing)


class RawCalls(unittest.TestCase):
    def test_an_instruction_is_found_only_where_one_can_begin(self):
        svc, nop = bytes.fromhex("010000d4"), bytes.fromhex("1f2003d5")
        for machine, code, found in (
            ("aarch64", nop + svc, True), ("aarch64", nop + nop, False),
            ("aarch64", b"x" + svc + b"xxx", False), ("aarch64", b"x" + svc + b"xxx" + svc, True),
            ("x86_64", b"x\x0f\x05", True), ("x86_64", b"\xcd\x80", True), ("x86_64", b"\x05\x0f", False),
        ):
            start = libc.data_address(code)
            self.assertEqual(raw_calls.may_call_kernel(start, start + len(code), machine), found, code)
