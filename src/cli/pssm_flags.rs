//! The flags with which `swoop search` reads its queries from PSSMs or multiple alignments, and writes PSSMs.

use std::path::{Path, PathBuf};

use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::options::SearchOptions;
use swoop_core::internal::profile::{PssmInputFormat, PssmPositionBudget};
use swoop_core::internal::sequence::{Query, TextSource, pssm};
use swoop_core::internal::staged_file::protect_inputs;

use super::output::Output;
use super::query_driver::{QueryIoFlags, check_stdin_once};

/// The largest PSSM or alignment file, since each is read whole into memory.
const MAX_FILE_BYTES: usize = 1 << 30;

// `--pssm`, `--msa` and `--write-pssm`.
#[derive(clap::Args)]
#[command(next_help_heading = "Position-specific scores")]
pub struct PssmFlags {
    /// In place of -q: search with PSSMs, in the format of psiblast's -out_ascii_pssm
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["query", "msa"])]
    pssm: Vec<PathBuf>,
    /// In place of -q: search with the PSSM of a multiple alignment (aligned FASTA, A3M, Stockholm or Clustal), whose
    /// first sequence is the query
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with = "query")]
    msa: Vec<PathBuf>,
    /// Write the PSSM that gave each query's reported hits, in the format that --pssm reads
    #[arg(long = "write-pssm", value_name = "FILE")]
    pub pssm_out: Option<PathBuf>,
}

impl PssmFlags {
    fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.pssm.iter().chain(&self.msa)
    }

    /// Refuses to read standard input twice, to write over an input, or to write the hits and the PSSMs to one file.
    pub fn check(&self, files: &QueryIoFlags, options: &SearchOptions) -> Result<()> {
        check_stdin_once(files.inputs().chain(self.files()))?;
        let option_files = options.lists.files().chain(options.scoring.matrix_file());
        let inputs = Vec::from_iter(files.inputs().chain(self.files()).map(PathBuf::as_path).chain(option_files));
        [&files.out, &self.pssm_out].iter().try_for_each(|output| protect_inputs(output.as_deref(), &inputs))?;
        let resolve = |path: &Path| {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            path.canonicalize()
                .or_else(|_| folder.canonicalize().map(|folder| folder.join(path.file_name().unwrap_or_default())))
        };
        let out = resolve(files.out.as_deref().unwrap_or(Path::new("-"))).ok();
        match &self.pssm_out {
            Some(pssm_out) if out.is_some() && resolve(pssm_out).ok() == out && pssm_out != Path::new("/dev/null") => {
                Err(Error::usage("--write-pssm and the hits cannot go to the same place; give -o a file of its own"))
            }
            _ => Ok(()),
        }
    }

    /// Reads all the files of `--pssm` or `--msa`, as queries that carry PSSMs.
    pub fn read_queries(&self, options: &SearchOptions) -> Result<Vec<Query>> {
        let format = if self.pssm.is_empty() { PssmInputFormat::Msa } else { PssmInputFormat::Pssm };
        let mut queries = Vec::new();
        for path in self.files() {
            let source = TextSource::open_for_flag(Some(format.name()), path)?;
            let name = source.name().to_owned();
            let text = source.read_all(MAX_FILE_BYTES)?;
            queries.extend(
                format
                    .read(&text, &options.scoring.protein_matrix()?, &mut PssmPositionBudget::unlimited())
                    .context(&name)?,
            );
            pssm::truncation_warning(&text).inspect(|warning| tracing::warn!("{name}: {warning}"));
        }
        if !options.keeps_case() {
            queries.iter_mut().for_each(|query| query.lowercase.clear());
        }
        Ok(queries)
    }

    pub fn open_output(&self) -> Result<Option<Output>> {
        self.pssm_out.as_deref().map(|path| Output::open(Some(path))).transpose()
    }
}
