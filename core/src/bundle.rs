//! Finds which proteins should share a lane of the screen. `docs/screen.md` explains bundles.
//!
//! Nothing here can change an answer: any sequences at any offsets make a valid bundle.

mod letter_sets;
mod links;
mod merge;

use bytemuck::{Pod, Zeroable};

pub use letter_sets::LETTER_SETS;

/// The most columns of a bundle. Longer proteins are too few to fill a vector.
pub const MAX_SPAN: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct BundleMember {
    pub sequence: u32,
    /// The column of its first letter.
    pub offset: u32,
}

/// Two or more sequences, laid over each other without gaps. Every column has a letter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bundle {
    pub span: usize,
    pub members: Vec<BundleMember>,
}

/// The bundles among some sequences, in order of span. The number of threads does not change them.
pub fn find_bundles(sequences: &[&[u8]]) -> Vec<Bundle> {
    let mut bundles = merge::merge_linked(sequences, links::find(sequences));
    bundles.sort_unstable();
    bundles
}

impl Bundle {
    /// For each column, two of [`SETS`] that have all its letters between them.
    pub fn codes(&self, sequences: &[&[u8]]) -> Vec<u8> {
        let mut columns = vec![0_u32; self.span];
        for member in &self.members {
            for (column, &letter) in
                columns[member.offset as usize..].iter_mut().zip(sequences[member.sequence as usize])
            {
                *column |= 1 << letter;
            }
        }
        let covers = letter_sets::covers();
        Vec::from_iter(columns.into_iter().map(|letters| covers.best_cover(letters))).into_flattened()
    }
}

#[cfg(test)]
mod tests;
