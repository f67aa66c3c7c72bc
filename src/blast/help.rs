//! `-version`, `-h` and `-help`. Clients read the first line of one, the line after DESCRIPTION, and the flags' names.

use swoop_core::internal::report::{BLAST_VERSION, BlastProgram};

use super::flags::{self, BlastFlag, FlagSupport};

fn swoop_banner() -> String {
    format!("swoop {}, an exact search under the name of a BLAST+ program", env!("CARGO_PKG_VERSION"))
}

fn supported_flags(program: BlastProgram) -> impl Iterator<Item = &'static BlastFlag> {
    flags::for_program(program).filter(|flag| !matches!(flag.support, FlagSupport::Unsupported(_)))
}

fn synopsis(flag: &BlastFlag) -> String {
    if flag.value_type.is_empty() { format!("-{}", flag.name) } else { format!("-{} <{}>", flag.name, flag.value_type) }
}

pub fn usage(program: BlastProgram) -> String {
    let flags = Vec::from_iter(supported_flags(program).map(|flag| format!("[{}]", synopsis(flag))));
    let lines = flags.chunks(3).map(|some| some.join(" ")).collect::<Vec<_>>().join("\n    ");
    let description = match program {
        BlastProgram::Blastp => "Protein-Protein",
        BlastProgram::Blastn => "Nucleotide-Nucleotide",
        BlastProgram::Blastx => "Translated Query-Protein Subject",
        BlastProgram::Tblastn => "Protein Query-Translated Subject",
        BlastProgram::Tblastx => "Translated Query-Translated Subject",
        BlastProgram::Psiblast => "Position-Specific Iterated",
    };
    format!(
        "USAGE\n  {} {lines}\n\nDESCRIPTION\n   {description} BLAST {BLAST_VERSION}\n   This is {}.\n\n",
        program.name(),
        swoop_banner()
    )
}

pub fn help_text(program: BlastProgram, help_flag: &str) -> String {
    let describe = |flag: &BlastFlag| {
        let help =
            if let FlagSupport::Supported(help) = flag.support { help } else { "Has no effect on an exact search" };
        format!(" {}\n   {help}\n", synopsis(flag))
    };
    match help_flag {
        "-version" => format!("{}: {BLAST_VERSION}\n Package: {}\n", program.name(), swoop_banner()),
        "-h" => usage(program) + "Use '-help' to describe each flag\n",
        _ => usage(program) + "OPTIONAL ARGUMENTS\n" + &String::from_iter(supported_flags(program).map(describe)),
    }
}
