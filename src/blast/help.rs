//! The text of `-version`, `-h` and `-help` in BLAST's programs. Other tools parse it, so these parts keep BLAST's
//! form: the first line of `-version`, the line after DESCRIPTION, and the flags' names.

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

/// The USAGE and DESCRIPTION sections, which start the help and the message for a syntax error.
pub fn usage(program: BlastProgram) -> String {
    let flags = Vec::from_iter(supported_flags(program).map(|flag| format!("[{}]", synopsis(flag))));
    let lines = flags.chunks(3).map(|line| line.join(" ")).collect::<Vec<_>>().join("\n    ");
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

/// What `help_flag` prints, which is `-version`, `-h` or `-help`.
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
