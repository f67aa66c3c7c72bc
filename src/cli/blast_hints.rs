//! Rejects BLAST's flags in swoop's own commands, with a hint at the right flag. This runs before clap, which would
//! take `-outfmt=6` for `-o utfmt=6`.

use std::ffi::OsString;

use clap::Command;
use clap::error::ErrorKind;

/// BLAST's flags whose names differ from swoop's, each with swoop's equivalent, or an empty name if there is none.
const BLAST_EQUIVALENTS: [(&str, &str); 20] = [
    ("comp_based_stats", "composition"),
    ("dbtype", "alphabet"),
    ("db_gencode", "db-gencode"),
    ("dust", "mask"),
    ("gapextend", "gap-extend"),
    ("gapopen", "gap-open"),
    ("in_msa", "msa"),
    ("max_hsps", "max-hsps"),
    ("max_target_seqs", "top"),
    ("num_iterations", "iterations"),
    ("num_threads", "threads"),
    ("out_ascii_pssm", "write-pssm"),
    ("penalty", "mismatch"),
    ("query_gencode", "query-gencode"),
    ("reward", "match"),
    ("seg", "mask"),
    ("seqidlist", "ids"),
    ("subject", "db"),
    ("taxidlist", "taxids"),
    // An exact search has no seeds, and --require-word would lose hits.
    ("word_size", ""),
];

/// Fails on a flag in BLAST's spelling, or on unquoted columns after `--outfmt`. `args` excludes the program's name.
pub fn reject_blast_flags(parser: &Command, args: &[OsString]) -> Result<(), clap::Error> {
    let Some(command) = args.iter().find_map(|word| parser.find_subcommand(word)) else { return Ok(()) };
    let find_flag = |name: &str| command.get_arguments().find_map(|flag| flag.get_long().filter(|&long| long == name));
    for word in args.iter().filter_map(|word| word.to_str()).take_while(|&word| word != "--") {
        let Some(name) = word.split('=').next().and_then(|flag| flag.strip_prefix('-')) else { continue };
        let equivalent = BLAST_EQUIVALENTS.iter().find(|(known, _)| *known == name.strip_prefix('-').unwrap_or(name));
        let advice = match (find_flag(name).or(equivalent.and_then(|(_, flag)| find_flag(flag))), equivalent) {
            (Some(flag), _) => format!("write --{flag}, or run"),
            (None, Some(_)) => "run".to_owned(),
            (None, None) => continue,
        };
        let message =
            format!("there is no flag -{name}; {advice} `swoop blastp`, `swoop blastn` etc. for BLAST's flags\n");
        return Err(clap::Error::raw(ErrorKind::UnknownArgument, message));
    }
    check_outfmt_quoted(command, args)
}

/// Fails on `--outfmt 6 qseqid ...` without quotes, where clap would only call the first column unexpected. In a
/// command with positional arguments, the words may be those, so it is not checked.
fn check_outfmt_quoted(command: &Command, args: &[OsString]) -> Result<(), clap::Error> {
    let from_flag = args.iter().map_while(|word| word.to_str()).skip_while(|&word| word != "--outfmt");
    let format = Vec::from_iter(from_flag.skip(1).take_while(|word| !word.starts_with('-')));
    let takes_outfmt = command.get_arguments().any(|flag| flag.get_long() == Some("outfmt"));
    if format.len() < 2 || !takes_outfmt || command.get_positionals().next().is_some() {
        return Ok(());
    }
    let message = format!("a format and its columns are one argument; write --outfmt {:?}\n", format.join(" "));
    Err(clap::Error::raw(ErrorKind::UnknownArgument, message))
}
