;; HDF5 filter 32008 (bitshuffle) for chunks that are compressed already: h5wasm has no direct chunk write.
;; A chunk handed to HDF5 starts with the address and length of a malloc'ed block. The filter swaps the
;; chunk for that block, which may be larger than the chunk. HDF5 stores it and frees it. It cannot read.
(module
  (import "env" "memory" (memory 1))
  (import "env" "__indirect_function_table" (table 1 funcref))
  (import "env" "__memory_base" (global $memory i32))
  (import "env" "__table_base" (global $table i32))
  (import "env" "free" (func $free (param i32)))
  (elem (global.get $table) $filter)
  ;; H5Z_class2_t: version 1, id 32008, encoder and decoder present, four pointers; then the name.
  (data (global.get $memory)
    "\01\00\00\00\08\7d\00\00\01\00\00\00\01\00\00\00"
    "\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00\00"
    "bitshuffle\00")

  (func $filter
    (param $flags i32) (param $count i32) (param $values i32) (param $bytes i32) (param $size i32) (param $buffer i32)
    (result i32)
    (local $chunk i32)
    (if (i32.and (local.get $flags) (i32.const 0x100)) (then (return (i32.const 0)))) ;; H5Z_FLAG_REVERSE
    (local.set $chunk (i32.load (local.get $buffer)))
    (i32.store (local.get $buffer) (i32.load (local.get $chunk)))
    (i32.store (local.get $size) (i32.load offset=4 (local.get $chunk)))
    (call $free (local.get $chunk))
    (i32.load (local.get $size)))

  (func (export "H5PLget_plugin_type") (result i32) (i32.const 0))

  (func (export "H5PLget_plugin_info") (result i32)
    (i32.store offset=16 (global.get $memory) (i32.add (global.get $memory) (i32.const 32)))
    (i32.store offset=28 (global.get $memory) (global.get $table))
    (global.get $memory)))
