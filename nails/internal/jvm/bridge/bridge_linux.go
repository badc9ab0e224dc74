package bridge

import (
	"encoding/binary"
	"strings"
)

// routineSize is more than the length of any routine in the assembly files. The data of upcall follows it.
const routineSize = 256

// routines returns the machine code of the assembly files.
func routines() (call, jni, apply, upcall, fence *[routineSize]byte)

// Library returns the library, for a host whose classes Native and Jni are in the named Java package.
func Library(javaPackage string) ([]byte, error) {
	prefix := "Java_" + strings.ReplaceAll(javaPackage, ".", "_") + "_"
	call, jni, apply, upcall, fence := routines()
	return sharedLibrary("libjava.so", []symbol{
		{prefix + "Native_call", call[:]},
		{prefix + "Jni_value", jni[:]},
		{prefix + "Jni_object", jni[:]},
		{prefix + "Jni_apply", apply[:]},
		{prefix + "Jni_applyForValue", apply[:]},
		{"nailgun_upcall", upcall[:]},
		{"nailgun_fence", fence[:]},
		{"nailgun_filter", fenceFilter()},
	}), nil
}

// A symbol is what a library exports: code or data that needs no relocation.
type symbol struct {
	name    string
	content []byte
}

// The parts of the ELF format that a minimal library needs. Package debug/elf would slow every start of ng.
const (
	elfHeaderSize, segmentSize, symbolSize, segmentCount = 64, 56, 24, 4

	typeShared, globalFunction = 3, 0x12
	pageSize                   = 0x10000 // the largest in use

	segmentLoad, segmentDynamic, segmentStack = 1, 2, 0x6474e551
	readExecute, readWrite                    = 5, 6

	tagNeeded, tagHash, tagStrings, tagSymbols, tagStringsSize, tagSymbolSize = 1, 4, 5, 6, 10, 11
)

// sharedLibrary lays out a 64-bit little-endian library. A search for a symbol in it goes on to the needed one, and to those that this needs.
func sharedLibrary(needed string, symbols []symbol) []byte {
	file := make([]byte, elfHeaderSize+segmentCount*segmentSize)
	place := func(part []byte) uint64 {
		file = append(file, make([]byte, -len(file)&15)...)
		file = append(file, part...)
		return uint64(len(file) - len(part))
	}
	names, table := []byte("\x00"+needed+"\x00"), make([]byte, symbolSize)
	// The hash table has one bucket, whose chain leads from the last symbol to the first.
	hash := pack(uint32(1), uint32(len(symbols)+1), uint32(len(symbols)), uint32(0))
	for i, s := range symbols {
		table = append(table, pack(uint32(len(names)), uint16(globalFunction), uint16(1), place(s.content), uint64(len(s.content)))...)
		names = append(append(names, s.name...), 0)
		hash = append(hash, pack(uint32(i))...)
	}
	tags := pack([]uint64{
		tagNeeded, 1, tagHash, place(hash), tagStrings, place(names), tagSymbols, place(table),
		tagStringsSize, uint64(len(names)), tagSymbolSize, symbolSize, 0, 0,
	})
	dynamic := place(tags)
	size, tagsSize := uint64(len(file)), uint64(len(tags))
	// The file is mapped twice, because older loaders write to the dynamic section.
	copy(file, pack(
		[16]byte{0x7f, 'E', 'L', 'F', 2, 1, 1}, []uint16{typeShared, elfMachine}, uint32(1),
		[]uint64{0, elfHeaderSize, 0}, uint32(0), []uint16{elfHeaderSize, segmentSize, segmentCount, 0, 0, 0},
		[]uint32{segmentLoad, readExecute}, []uint64{0, 0, 0, size, size, pageSize},
		[]uint32{segmentLoad, readWrite}, []uint64{0, pageSize, pageSize, size, size, pageSize},
		[]uint32{segmentDynamic, readWrite}, []uint64{dynamic, pageSize + dynamic, pageSize + dynamic, tagsSize, tagsSize, 8},
		[]uint32{segmentStack, readWrite}, []uint64{0, 0, 0, 0, 0, 16},
	))
	return file
}

// pack encodes values of fixed size.
func pack(values ...any) (packed []byte) {
	for _, value := range values {
		packed, _ = binary.Append(packed, binary.LittleEndian, value)
	}
	return packed
}
