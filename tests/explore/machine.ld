/*
 * Gathers the variables of the code under test and of the scenarios, so that machine.c can save
 * and restore them. The explorer's own stay where they are.
 */
SECTIONS
{
    .machine : {
        machine_variables = .;
        */mm/*.o(.data .data.* .bss .bss.*)
        */sync/*.o(.data .data.* .bss .bss.*)
        */kernel/smp/*.o(.data .data.* .bss .bss.*)
        */scenarios/*.o(.data .data.* .bss .bss.*)
        */ballast.o(.data .data.* .bss .bss.*)
        */ledger.o(.data .data.* .bss .bss.*)
        */toys/*.o(.data .data.* .bss .bss.*)
        machine_variables_end = .;
    }
}
INSERT AFTER .data;
