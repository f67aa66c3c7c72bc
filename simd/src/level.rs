//! Detects the CPU's instruction sets at run time. Every kernel's entry point takes a [`SimdLevel`], and runs the code
//! that was compiled for it.

use std::fmt;

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
use crate::vector::neon::Neon;
#[cfg(target_arch = "x86_64")]
use crate::vector::x86;
use crate::vector::{SimdJob, scalar::Scalar};

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub struct SimdLevel(InstructionSet);

#[derive(Clone, Copy, Debug)]
enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512(x86::Avx512, ScreenBlockColumns),
    #[cfg(target_arch = "x86_64")]
    Avx2(x86::Avx2),
    #[cfg(target_arch = "x86_64")]
    Sse4(x86::Sse4),
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    Neon,
    Scalar,
}

/// How many columns the screen holds in registers at once under AVX-512.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Debug)]
enum ScreenBlockColumns {
    Narrow,
    /// For CPUs whose vector operations take two cycles. There, a row of a narrow block is too little work to hide the
    /// latency of the row above.
    Wide,
}

impl SimdLevel {
    /// The levels that this CPU supports, fastest first.
    pub fn available() -> Vec<Self> {
        let levels = [
            #[cfg(target_arch = "x86_64")]
            x86::Avx512::detect().map(|simd| {
                InstructionSet::Avx512(
                    simd,
                    if x86::has_slow_vectors() { ScreenBlockColumns::Wide } else { ScreenBlockColumns::Narrow },
                )
            }),
            #[cfg(target_arch = "x86_64")]
            x86::Avx2::detect().map(InstructionSet::Avx2),
            #[cfg(target_arch = "x86_64")]
            x86::Sse4::detect().map(InstructionSet::Sse4),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            Some(InstructionSet::Neon),
            Some(InstructionSet::Scalar),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// For tests: [`Self::available`], with AVX-512 once for each block width.
    pub fn all_tunings() -> Vec<Self> {
        let tunings = |level: Self| match level.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512(simd, _) => [ScreenBlockColumns::Narrow, ScreenBlockColumns::Wide]
                .map(|blocks| Self(InstructionSet::Avx512(simd, blocks)))
                .into(),
            _ => vec![level],
        };
        Self::available().into_iter().flat_map(tunings).collect()
    }

    /// The AVX-512 token, if this level is tuned for wide blocks.
    #[cfg(target_arch = "x86_64")]
    pub(crate) fn with_wide_blocks(self) -> Option<x86::Avx512> {
        if let InstructionSet::Avx512(simd, ScreenBlockColumns::Wide) = self.0 { Some(simd) } else { None }
    }

    /// The instruction set's name, and the bytes in a vector.
    fn name_and_bytes(self) -> (&'static str, usize) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512(..) => ("avx512", 64),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2(_) => ("avx2", 32),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Sse4(_) => ("sse4", 16),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            InstructionSet::Neon => ("neon", 16),
            InstructionSet::Scalar => ("scalar", 16),
        }
    }

    pub fn vector_bytes(self) -> usize {
        self.name_and_bytes().1
    }

    pub(crate) fn run<J: SimdJob>(self, job: J) -> J::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512(simd, _) => simd.run(job),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2(simd) => simd.run(job),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Sse4(simd) => simd.run(job),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
            InstructionSet::Neon => Neon.run(job),
            InstructionSet::Scalar => Scalar.run(job),
        }
    }
}

impl fmt::Display for SimdLevel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.name_and_bytes().0)
    }
}
