//! Chooses how loose a bound may be, from what passes it. It can change the time and nothing more.

use crate::engine::StripWidth;

/// The margin's start and limits, in the query's mean score for a perfect match of one letter.
const MARGIN: f64 = 22.0;
const MIN_MARGIN: f64 = 10.0;
pub const MAX_MARGIN: f64 = 38.0;
/// The fewest columns on which a grain is judged.
const SAMPLE: usize = 100_000;

/// What one task of the screen passed on. The costs are those of looking at it again, in that task's columns.
pub struct Passed {
    pub columns: usize,
    pub cost: f64,
    /// Without those that overflowed, which are mostly relatives and would pass any bound.
    pub avoidable_cost: f64,
    /// The rows of the corner, if one was cut.
    pub corner: Option<f64>,
}

pub struct Gauge {
    pub grain: StripWidth,
    /// The part of the cutoff that the screen must rule out by computing.
    pub margin: f64,
    /// The columns before a coarser grain is tried. It grows when one has failed.
    patience: usize,
    /// Since the grain was last judged: columns, cost and avoidable cost.
    seen: (usize, f64, f64),
}

impl Default for Gauge {
    fn default() -> Self {
        Self { grain: StripWidth::Narrow, margin: MARGIN, patience: SAMPLE, seen: (0, 0.0, 0.0) }
    }
}

impl Gauge {
    pub fn note(&mut self, passed: &Passed) {
        if let Some(rows) = passed.corner {
            // A unit of margin adds a row and a column to the corner, and takes a third off what passes.
            let excess = passed.avoidable_cost / passed.columns as f64 * rows / 6.0;
            let step = if excess > 1.7 { 2.0 } else { -f64::from(excess < 0.5) };
            self.margin = (self.margin + step).clamp(MIN_MARGIN, MAX_MARGIN);
        }
        let (columns, cost, avoidable) = &mut self.seen;
        (*columns, *cost, *avoidable) =
            (*columns + passed.columns, *cost + passed.cost, *avoidable + passed.avoidable_cost);
        let (columns, cost, avoidable) = (*columns, *cost / *columns as f64, *avoidable / *columns as f64);
        // Medium saves a ninth and passes 3 to 4 times as much. Coarse saves a twelfth more and passes 10 to 20 times as much.
        let grain = match self.grain {
            _ if columns < SAMPLE => return,
            StripWidth::Medium if avoidable > 0.12 => StripWidth::Narrow,
            StripWidth::Wide if cost > 0.08 => StripWidth::Medium,
            _ if columns < self.patience => return,
            StripWidth::Narrow if avoidable < 0.03 => StripWidth::Medium,
            StripWidth::Medium if avoidable < 0.004 => StripWidth::Wide,
            grain => grain,
        };
        if grain < self.grain {
            self.patience *= 4;
        }
        (self.grain, self.seen) = (grain, (0, 0.0, 0.0));
    }
}
