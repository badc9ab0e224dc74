// Package sharedlib writes a shared library from routines that Go's assembler has compiled. A host loads such a library in
// order to call C, and so needs no compiler on the user's machine. Package debug/elf would slow every start of ng.
package sharedlib

import "encoding/binary"

// ImportsAt is how far the addresses of a symbol's imports are from the end of its content.
const ImportsAt = pageSize

// A Symbol is what a library exports: code or data that needs no relocation.
type Symbol struct {
	Name string
	// Content must be a multiple of eight bytes long if the symbol has imports.
	Content []byte
	// Imports names functions of other libraries. The loader puts their addresses in a row at [ImportsAt].
	Imports []string
}

// The parts of the ELF format that a minimal library needs.
const (
	elfHeaderSize, segmentSize, symbolSize, relocationSize, segmentCount = 64, 56, 24, 24, 4

	typeShared, globalFunction = 3, 0x12
	pageSize                   = 0x10000 // the largest in use

	segmentLoad, segmentDynamic, segmentStack = 1, 2, 0x6474e551
	readExecute, readWrite                    = 5, 6

	tagNeeded, tagHash, tagStrings, tagSymbols, tagStringsSize, tagSymbolSize = 1, 4, 5, 6, 10, 11
	tagRelocations, tagRelocationsSize, tagRelocationSize                     = 7, 8, 9
)

// Library lays out a 64-bit little-endian library. Unless needed is "", a search
// for a symbol in it goes on to the library of that name, and to those that this needs.
func Library(needed string, symbols []Symbol) []byte {
	file := make([]byte, elfHeaderSize+segmentCount*segmentSize)
	place := func(part []byte) uint64 {
		file = append(file, make([]byte, -len(file)&15)...)
		file = append(file, part...)
		return uint64(len(file) - len(part))
	}
	names, table, count := []byte("\x00"+needed+"\x00"), make([]byte, symbolSize), uint32(0)
	var chain, relocations []byte
	declare := func(name string, section uint16, address uint64, size int) {
		table = append(table, Pack(uint32(len(names)), uint16(globalFunction), section, address, uint64(size))...)
		names, chain = append(append(names, name...), 0), append(chain, Pack(count)...)
		count++
	}
	for _, symbol := range symbols {
		declare(symbol.Name, 1, place(symbol.Content), len(symbol.Content))
		for _, name := range symbol.Imports {
			declare(name, 0, 0, 0)
			relocations = append(relocations, Pack(uint64(ImportsAt+len(file)), uint32(relocateAddress), count, uint64(0))...)
			file = append(file, make([]byte, 8)...)
		}
	}
	// The hash table has one bucket, whose chain leads from the last symbol to the first.
	hash := Pack(uint32(1), count+1, count, uint32(0), chain)
	tags := []uint64{tagHash, place(hash), tagStrings, place(names), tagSymbols, place(table), tagStringsSize, uint64(len(names)), tagSymbolSize, symbolSize}
	if needed != "" {
		tags = append(tags, tagNeeded, 1)
	}
	if relocations != nil {
		tags = append(tags, tagRelocations, place(relocations), tagRelocationsSize, uint64(len(relocations)), tagRelocationSize, relocationSize)
	}
	dynamic := place(Pack(tags, []uint64{0, 0}))
	size := uint64(len(file))
	// The file is mapped twice, because the loader writes to the imports, and older ones to the dynamic section.
	copy(file, Pack(
		[16]byte{0x7f, 'E', 'L', 'F', 2, 1, 1}, []uint16{typeShared, elfMachine}, uint32(1),
		[]uint64{0, elfHeaderSize, 0}, uint32(0), []uint16{elfHeaderSize, segmentSize, segmentCount, 0, 0, 0},
		[]uint32{segmentLoad, readExecute}, []uint64{0, 0, 0, size, size, pageSize},
		[]uint32{segmentLoad, readWrite}, []uint64{0, pageSize, pageSize, size, size, pageSize},
		[]uint32{segmentDynamic, readWrite}, []uint64{dynamic, pageSize + dynamic, pageSize + dynamic, size - dynamic, size - dynamic, 8},
		[]uint32{segmentStack, readWrite}, []uint64{0, 0, 0, 0, 0, 16},
	))
	return file
}

// Pack encodes values of fixed size as the machine lays them out, without padding.
func Pack(values ...any) (packed []byte) {
	for _, value := range values {
		packed, _ = binary.Append(packed, binary.LittleEndian, value)
	}
	return packed
}
