//! A query's views: one table of scores for each way that it is read.

use swoop_simd::{ProfileSlice, QueryProfile};

use crate::sequence::{Frame, FramePair};

pub struct View {
    /// The way back to the query's positions.
    pub frame: Frame,
    /// One for each row.
    pub letters: Vec<u8>,
    pub table: QueryProfile,
}

pub struct Query {
    pub length: usize,
    /// None is empty, so a query too short for a codon has none.
    pub views: Vec<View>,
}

impl Query {
    pub fn view(&self, frame: Frame) -> Option<&View> {
        self.views.iter().find(|view| view.frame == frame)
    }

    /// What an engine gets. In place of a DNA subject's minus strand it reads the stored one against the
    /// query's minus strand, which has the same best scores.
    pub fn scanned(&self, pairing: FramePair) -> Option<ProfileSlice<'_>> {
        let frame = if pairing.subject == Frame::REVERSE { Frame::REVERSE } else { pairing.query };
        self.view(frame).map(|view| view.table.as_slice())
    }
}
