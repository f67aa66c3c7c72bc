//! `swoop merge`: joins the files that `swoop search --shard` wrote into the report of the whole search.

use std::path::PathBuf;

use swoop_core::internal::error::Result;
use swoop_core::internal::staged_file::protect_inputs;

use super::output::Output;
use crate::cluster::shard::ShardMerger;

// The arguments of `swoop merge`.
#[derive(clap::Args)]
pub struct MergeArgs {
    /// All the shard files of one search, in any order
    #[arg(required = true, value_name = "SHARD")]
    shards: Vec<PathBuf>,
    /// The output file, which appears only when complete [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(MergeArgs { shards, out }: MergeArgs) -> Result<()> {
    protect_inputs(out.as_deref(), &shards)?;
    // Read the shards once without writing, so that a damaged file fails before any output.
    let (mut merger, _) = ShardMerger::open(&shards)?;
    while merger.next_query()?.is_some() {}
    drop(merger);

    let (mut merger, mut report) = ShardMerger::open(&shards)?;
    let mut output = Output::open(out.as_deref())?;
    let mut has_warned = false;
    while let Some((query, chunk)) = merger.next_query()? {
        for warning in chunk.warnings.iter().filter(|_| !std::mem::replace(&mut has_warned, true)) {
            tracing::warn!("{warning}");
        }
        chunk.truncation_warning(&query).inspect(|warning| tracing::warn!("{warning}"));
        output.write(|out| report.write_chunk(out, &query, &chunk))?;
    }
    output.write(|out| report.finish(out))?;
    output.finish()
}
