//! BLAST+'s command line: its flags become a search's options, and the hits are then cut and ordered by its rules.

mod arguments;
mod culling;
mod flags;
pub mod help;
mod hit_filter;
mod masks;
mod plan;
mod scoring;

pub use arguments::{BlastArgs, BlastCommand};
pub use hit_filter::{BlastQuery, HitFilter};
pub use plan::{BlastPlan, BlastTarget, PsiblastOptions};
