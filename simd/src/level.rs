//! The choice of instruction set.

use std::fmt;

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
use crate::vector::neon::Neon;
#[cfg(target_arch = "x86_64")]
use crate::vector::x86;
use crate::vector::{Job, scalar::Scalar};

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub struct Level(Set);

#[derive(Clone, Copy, Debug)]
enum Set {
    #[cfg(target_arch = "x86_64")]
    Avx512(x86::Avx512, Blocks),
    #[cfg(target_arch = "x86_64")]
    Avx2(x86::Avx2),
    #[cfg(target_arch = "x86_64")]
    Sse4(x86::Sse4),
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    Neon,
    Scalar,
}

/// How wide the screen's blocks are.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Debug)]
enum Blocks {
    Narrow,
    /// Where a vector operation takes two cycles, a narrow block's row is too little work to fill the wait for the next.
    Wide,
}

impl Level {
    /// Fastest first.
    pub fn available() -> Vec<Self> {
        let levels = [
            #[cfg(target_arch = "x86_64")]
            x86::Avx512::detect()
                .map(|simd| Set::Avx512(simd, if x86::has_slow_vectors() { Blocks::Wide } else { Blocks::Narrow })),
            #[cfg(target_arch = "x86_64")]
            x86::Avx2::detect().map(Set::Avx2),
            #[cfg(target_arch = "x86_64")]
            x86::Sse4::detect().map(Set::Sse4),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Some(Set::Neon),
            Some(Set::Scalar),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// For tests: also with the tunings that other processors get.
    pub fn in_every_tuning() -> Vec<Self> {
        let tunings = |level: Self| match level.0 {
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(simd, _) => [Blocks::Narrow, Blocks::Wide].map(|blocks| Self(Set::Avx512(simd, blocks))).into(),
            _ => vec![level],
        };
        Self::available().into_iter().flat_map(tunings).collect()
    }

    #[cfg(target_arch = "x86_64")]
    pub(crate) fn with_wide_blocks(self) -> Option<x86::Avx512> {
        if let Set::Avx512(simd, Blocks::Wide) = self.0 { Some(simd) } else { None }
    }

    /// The set's name, and the bytes in a vector.
    fn facts(self) -> (&'static str, usize) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(..) => ("avx512", 64),
            #[cfg(target_arch = "x86_64")]
            Set::Avx2(_) => ("avx2", 32),
            #[cfg(target_arch = "x86_64")]
            Set::Sse4(_) => ("sse4", 16),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Set::Neon => ("neon", 16),
            Set::Scalar => ("scalar", 16),
        }
    }

    pub fn bytes(self) -> usize {
        self.facts().1
    }

    pub(crate) fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(simd, _) => simd.run(job),
            #[cfg(target_arch = "x86_64")]
            Set::Avx2(simd) => simd.run(job),
            #[cfg(target_arch = "x86_64")]
            Set::Sse4(simd) => simd.run(job),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Set::Neon => Neon.run(job),
            Set::Scalar => Scalar.run(job),
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.facts().0)
    }
}
