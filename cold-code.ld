/* Keeps code that scripts seldom or never run apart from the rest of the `perilune` command.
 *
 * The system maps a file's pages many at a time. Left where the compiler puts it, between the functions that do run,
 * this code would be resident too. A function goes with the first pattern that it matches, and a pattern that matches
 * nothing does no harm. */
SECTIONS {
  /* Exceptions to what follows: Cranelift's common instructions, and what every run of the command needs. */
  .text.common : {
    *(.text*assembler_x644inst*[0-9]mov[bdlqwasz]*encode* .text*assembler_x644inst*[0-9]j*encode*)
    *(.text*assembler_x644inst*[0-9]add[lq]_*encode* .text*assembler_x644inst*[0-9]sub[lq]_*encode*)
    *(.text*assembler_x644inst*[0-9]and[blq]_*encode* .text*assembler_x644inst*or[blq]_*encode*)
    *(.text*assembler_x644inst*[0-9]cmp[blq]_*encode* .text*assembler_x644inst*[0-9]test[blq]_*encode*)
    *(.text*assembler_x644inst*[0-9]s[ah][lr]*[lq]_*encode* .text*assembler_x644inst*[0-9]lea[lq]_*encode*)
    *(.text*assembler_x644inst*mul*[lq]_*encode* .text*assembler_x644inst*divq_*encode* .text*assembler_x644inst*cqto*encode*)
    *(.text*assembler_x644inst*[0-9]n[eo][gt][lq]_*encode* .text*assembler_x644inst*[0-9]cmov*[lq]_*encode*)
    *(.text*assembler_x644inst*[0-9]p[ou][ps]*q_*encode* .text*assembler_x644inst*[0-9]set*encode*)
    *(.text*assembler_x644inst*[0-9]callq*encode* .text*assembler_x644inst*[0-9]retq*encode* .text*assembler_x644inst*Inst*encode*)
    *(.text*assembler_x644inst*[0-9]v*sd_*encode* .text*assembler_x644inst*[0-9]vcvt*s[di]*encode*)
    *(.text*assembler_x644inst*[0-9]vmovq*encode* .text*assembler_x644inst*[0-9]vmov[au]p*encode* .text*assembler_x644inst*[0-9]vxorp*encode*)
    *(.text*constructor_x64_v*sd_* .text*constructor_x64_vmov* .text*constructor_x64_p[ou][ps][hq]*)
    *(.text*perilune_capi6loader* .text*perilune_capi10code_cache* .text*perilune7workers6family*)
  }
  .text.seldom : {
    /* What only some scripts need. */
    *(.text*perilune_capi*)
    *(.text*perilune7workers*)
    *(.text*perilune_bytecode5chunk*)
    *(.text*perilune8userdata* .text*perilune11definitions*)
    /* Cranelift's other instructions. */
    *(.text*assembler_x644inst*encode* .text*constructor_x64_v* .text*constructor_x64_p* .text*constructor_x64_lock*)
    /* Formatting, of which most is Cranelift's listings. */
    *(.text*core..fmt..Debug* .text*cranelift*core..fmt..Display* .text*cranelift*pretty_print*)
    /* Cranelift's checks, and the parts of it that we turn off. */
    *(.text*cranelift_codegen*verifier* .text*cranelift_codegen5write* .text*cranelift_codegen*alias_analysis*)
    *(.text*cranelift_codegen4opts* .text*cranelift_codegen..opts* .text*cranelift_codegen*egraph*)
    *(.text*regalloc2*fastalloc* .text*regalloc2*checker*)
    /* The terminal, the profilers' pictures, and the backtrace of a panic. */
    *(.text*rustyline* .text*unicode_segmentation* .text*perilune8terminal* .text*perilune4repl*)
    *(.text*inferno* .text*quick_xml*)
    *(.text*backtrace_rs* .text*addr2line* .text*gimli4read* .text*rustc_demangle* .text*miniz_oxide*)
    /* Our own checks. */
    *(.text*perilune_jit2ir6verify* .text*perilune_jit2ir4text* .text*perilune_bytecode7listing*)
  }
}
INSERT BEFORE .text;
