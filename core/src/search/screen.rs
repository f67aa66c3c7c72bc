//! The screen: how ranking avoids computing most exact scores. `docs/screen.md` proves that it loses no hit.
//!
//! A subject goes through up to three steps, and is dropped as soon as a result is too low to matter:
//! 1. *Screen.* The engine gives an upper bound of its score, from a kernel that is faster than the exact one.
//! 2. *Rescreen.* If that bound was a loose one, the engine gives the tightest bound that it has.
//! 3. *Rescore.* The engine gives the exact score.
//!
//! This module only plans requests and takes in their results. Its callers, `ranking` and `batch`, decide when to
//! send the requests, and which scores matter.

mod candidates;
mod request;
mod screener;
mod tuner;

use swoop_simd::{ProfileSlice, QueryProfile};

pub use candidates::Candidates;
pub use request::{ScanRequest, run_requests};
pub use screener::{ScreenCounts, Screener};

use super::filter::RecordFilter;
use crate::database::{Database, SubjectPartitions};
use crate::engine;

/// All that the screen knows of the search that it serves.
#[derive(Clone, Copy)]
pub struct ScreenContext<'a> {
    pub database: &'a Database,
    pub filter: Option<&'a RecordFilter>,
    /// If there are partitions, the subjects in their scope are screened through the database's bundles.
    pub partitions: Option<&'a SubjectPartitions>,
    /// False under `--no-screen`, which scores every subject exactly.
    pub is_enabled: bool,
    /// Whether the engine has several strip widths, so that a rescreen can tighten a bound. Only the CPU has.
    pub has_strip_widths: bool,
}

/// Tells the screen which scores of one query profile still matter.
pub trait ScreenThreshold {
    /// No lower score matters, whatever the subject's length.
    fn cutoff(&self) -> u32;

    /// The lowest score that matters for a subject of any of these lengths.
    fn min_score(&self, lengths: &mut dyn Iterator<Item = usize>) -> u32;

    /// Whether a score matters for a subject of this length.
    fn accepts(&self, score: u32, length: usize) -> bool;
}

/// A query profile recoded for the letter sets of the database's bundles. Gives `None` if the database has no bundles,
/// or if the profile's scores are outside the range of the kernel that screens them.
pub fn bundle_profile(database: &Database, profile: ProfileSlice) -> Option<QueryProfile> {
    let bundles = database.bundles().filter(|_| engine::can_screen_bundles(profile))?;
    Some(profile.for_letter_sets(bundles.letter_sets))
}
