use std::path::PathBuf;

use super::output::protect_inputs;
use super::staged::StagedFile;
use crate::database::{Builder, Database};
use crate::error::Result;
use crate::sequence::{Alphabet, Source};

#[derive(clap::Args)]
pub struct Arguments {
    /// FASTA or FASTQ files, plain or compressed; - is standard input
    #[arg(required = true)]
    input: Vec<PathBuf>,
    /// The database file, which appears whole or not at all
    #[arg(short, long, value_name = "DB")]
    out: PathBuf,
    /// [default: DNA if 90% of the letters are ACGTUN]
    #[arg(long, value_enum)]
    alphabet: Option<Alphabet>,
}

pub fn run(Arguments { input, out, alphabet }: Arguments) -> Result<()> {
    protect_inputs(Some(&out), &input)?;
    let staged = StagedFile::create(&out)?;
    let mut builder = Builder::new(staged.folder(), alphabet);
    for path in &input {
        builder.add(Source::open(path)?)?;
    }
    builder.write(staged.file())?;
    staged.commit()?;
    let summary = Database::summarize(&out)?;
    tracing::info!(
        "{}: {} {} record(s), {} residues",
        out.display(),
        summary.records,
        summary.alphabet,
        summary.residues
    );
    Ok(())
}
