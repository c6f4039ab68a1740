;; HDF5 filter 32008 (bitshuffle) for chunks that are compressed already: h5wasm has no direct chunk write.
;; A chunk handed to HDF5 starts with the address and length of a malloc'ed block. The filter swaps the
;; chunk for that block, which may be larger than the chunk. HDF5 stores it and frees it.
;; Reading is the mirror image: the chunk that comes out starts with the address and length of the stored bytes.
(module
  (import "env" "memory" (memory 1))
  (import "env" "__indirect_function_table" (table 1 funcref))
  (import "env" "__memory_base" (global $memory i32))
  (import "env" "__table_base" (global $table i32))
  (import "env" "free" (func $free (param i32)))
  (import "env" "malloc" (func $malloc (param i32) (result i32)))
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
    (local.set $chunk (i32.load (local.get $buffer)))
    (if (i32.and (local.get $flags) (i32.const 0x100)) ;; H5Z_FLAG_REVERSE
      (then (return (call $wrap (local.get $chunk) (local.get $bytes) (local.get $size) (local.get $buffer)))))
    (i32.store (local.get $buffer) (i32.load (local.get $chunk)))
    (i32.store (local.get $size) (i32.load offset=4 (local.get $chunk)))
    (call $free (local.get $chunk))
    (i32.load (local.get $size)))

  ;; The stored bytes begin with the chunk's decoded length, as a big-endian 64-bit number. Returns 0 on failure.
  (func $wrap (param $stored i32) (param $bytes i32) (param $size i32) (param $buffer i32) (result i32)
    (local $length i32)
    (local $chunk i32)
    (local.set $length (i32.load offset=4 (local.get $stored)))
    (local.set $length
      (i32.or
        (i32.rotl (i32.and (local.get $length) (i32.const 0xff00ff00)) (i32.const 8))
        (i32.rotr (i32.and (local.get $length) (i32.const 0x00ff00ff)) (i32.const 8))))
    (if (i32.lt_u (local.get $length) (i32.const 8)) (then (return (i32.const 0))))
    (local.set $chunk (call $malloc (local.get $length)))
    (if (i32.eqz (local.get $chunk)) (then (return (i32.const 0))))
    (i32.store (local.get $chunk) (local.get $stored))
    (i32.store offset=4 (local.get $chunk) (local.get $bytes))
    (i32.store (local.get $buffer) (local.get $chunk))
    (i32.store (local.get $size) (local.get $length))
    (local.get $length))

  (func (export "H5PLget_plugin_type") (result i32) (i32.const 0))

  (func (export "H5PLget_plugin_info") (result i32)
    (i32.store offset=16 (global.get $memory) (i32.add (global.get $memory) (i32.const 32)))
    (i32.store offset=28 (global.get $memory) (global.get $table))
    (global.get $memory)))
