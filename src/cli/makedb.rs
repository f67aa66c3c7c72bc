//! `swoop makedb`: builds a database file with [`DatabaseBuilder`], for later searches to open.

use std::path::{Path, PathBuf};

use swoop_core::{Alphabet, DatabaseBuilder, Result};

use super::compression::Compression;
use crate::signals::remove_on_signal;

// The arguments of `swoop makedb`.
#[derive(clap::Args)]
pub struct MakedbArgs {
    /// FASTA, FASTQ, GenBank, EMBL or PIR files, plain or compressed, or databases from makedb or makeblastdb; - is
    /// standard input
    #[arg(required = true)]
    input: Vec<PathBuf>,
    /// The database file to write, which appears only when complete
    #[arg(short, long, value_name = "DB")]
    out: PathBuf,
    /// Whether the sequences are protein or DNA [default: DNA if the letters look like it]
    #[arg(long, value_enum)]
    alphabet: Option<Alphabet>,
}

pub fn run(MakedbArgs { input, out, alphabet }: MakedbArgs) -> Result<()> {
    let builder = alphabet.into_iter().fold(DatabaseBuilder::new(), DatabaseBuilder::alphabet);
    let on_start = |temporary_file: &Path| {
        remove_on_signal(temporary_file);
        if Compression::from_path(&out).is_some() {
            tracing::warn!("{} will not be compressed, since a database is searched in place", out.display());
        }
    };
    let database = input.iter().fold(builder, DatabaseBuilder::file).write_observed(&out, on_start)?;
    let (records, residues) = (database.records(), database.residues());
    tracing::info!("{}: {records} {} record(s), {residues} residues", out.display(), database.alphabet());
    Ok(())
}
