//! BLAST+'s command line and its rules for hits. Before a search, the flags become a [`BlastPlan`] with the search's
//! options. After it, a [`BlastHitFilter`] cuts and orders the hits as BLAST would. `cli::blast` drives both.

mod arguments;
mod culling;
mod flags;
pub mod help;
mod hit_filter;
mod masks;
mod plan;
mod scoring;

pub use arguments::{BlastArgs, BlastCommand};
pub use hit_filter::{BlastHitFilter, BlastQuery};
pub use plan::{BlastPlan, BlastTarget, PsiblastOptions};
