use std::path::PathBuf;

use swoop_core::internal::error::Result;
use swoop_core::internal::staged_file::protect_inputs;

use super::output::Output;
use crate::cluster::shard::ShardMerger;

#[derive(clap::Args)]
pub struct MergeArgs {
    /// Every shard of one search, in any order
    #[arg(required = true, value_name = "SHARD")]
    shards: Vec<PathBuf>,
    /// A file that appears whole or not at all [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(MergeArgs { shards, out }: MergeArgs) -> Result<()> {
    protect_inputs(out.as_deref(), &shards)?;
    // A first reading finds any fault before a line has been written.
    let (mut merger, _) = ShardMerger::open(&shards)?;
    while merger.next_query()?.is_some() {}
    drop(merger);

    let ((mut merger, mut report), mut output) = (ShardMerger::open(&shards)?, Output::open(out.as_deref())?);
    let mut has_warned = false;
    while let Some((query, chunk)) = merger.next_query()? {
        for warning in chunk.warnings.iter().filter(|_| !std::mem::replace(&mut has_warned, true)) {
            tracing::warn!("{warning}");
        }
        chunk.truncation_warning(&query).inspect(|shortfall| tracing::warn!("{shortfall}"));
        output.write(|out| report.write_chunk(out, &query, &chunk))?;
    }
    output.write(|out| report.finish(out))?;
    output.finish()
}
