//! The vector operations that the kernels are written in. Each kernel is written once over [`Simd`], which AVX-512BW,
//! AVX2, SSE4.1 and NEON implement with intrinsics, and the scalar level in plain Rust. The `fearless_simd` crate is
//! not used because it would offer AVX-512 only from Ice Lake on.
//!
//! A value of a [`Simd`] type exists only if the CPU has its instructions, so its methods are safe. Code that takes
//! such a value must be `#[inline(always)]` all the way up to [`SimdJob::run`], and keep vector operations out of
//! closures: only there does the compiler know which instructions it may use.

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
pub mod neon;
pub mod scalar;
#[cfg(target_arch = "x86_64")]
pub mod x86;

use bytemuck::{Pod, Zeroable};

use crate::profile::CODES;

/// A signed integer that fills one lane of a vector.
pub trait Lane: Pod + Ord + Into<i32> + Send + Sync {
    const BYTES: usize = size_of::<Self>();
    const HIGHEST: i32 = i32::MAX >> (32 - 8 * Self::BYTES);
    const LOWEST: i32 = -Self::HIGHEST - 1;

    /// Keeps the low bits.
    fn narrow(value: i32) -> Self;
}

macro_rules! lanes {
    ($($lane:ty),*) => {$(
        impl Lane for $lane {
            #[inline(always)]
            fn narrow(value: i32) -> Self {
                value as Self
            }
        }
    )*};
}
lanes!(i8, i16, i32);

/// The bytes of the widest vector.
pub const MAX_BYTES: usize = 64;

/// An instruction set. Its vectors consist of one to four blocks of 16 bytes.
pub trait Simd: Copy + 'static {
    type Vector: Pod;
    /// Bytes below 32, in the form that [`Self::lookup`] takes.
    type Codes: Copy;
    const BYTES: usize = size_of::<Self::Vector>();
    const REGISTERS: usize;

    fn splat<L: Lane>(self, value: L) -> Self::Vector;
    /// Wraps.
    fn add<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// Wraps.
    fn sub<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `max(a - b, 0)`, where neither is negative.
    fn sub_floor<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn max<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// [`Self::max`] by instructions that run on another execution port, for CPUs that run `max` on only one.
    #[inline(always)]
    fn max_on_other_port<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.max::<L>(a, b)
    }
    /// The same value, but the compiler must have it in a register here, and must read memory again afterwards.
    ///
    /// With 16 registers the compiler otherwise regroups a chain of maxima so that it needs more, and holds constants
    /// in registers while the values that the next row waits for go to the stack.
    #[inline(always)]
    fn pin(self, a: Self::Vector) -> Self::Vector {
        a
    }
    /// Each lane's highest byte, sign-extended.
    fn high_byte<L: Lane>(self, a: Self::Vector) -> Self::Vector;
    /// Prepares bytes below 32 for [`Self::lookup`].
    fn codes(self, bytes: Self::Vector) -> Self::Codes;
    /// Each code's entry in a table. See [`table`].
    fn lookup(self, table: [Self::Vector; 2], codes: Self::Codes) -> Self::Vector;
    /// Within each block, interleaves the bytes of the low halves, and those of the high halves.
    fn zip(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2];
    /// A vector of as many of `blocks` as it holds, from the first on.
    fn join(self, blocks: [&[u8; 16]; 4]) -> Self::Vector;
    /// Moves the bytes to higher indices and shifts in zeros. `bytes` is a power of two up to half the vector.
    fn shift_up(self, a: Self::Vector, bytes: usize) -> Self::Vector;
}

/// A table of 32 bytes in the form that [`Simd::lookup`] takes.
#[inline(always)]
pub fn table<S: Simd>(simd: S, entries: &[i8; CODES]) -> [S::Vector; 2] {
    let [low, high]: &[[u8; 16]; 2] = bytemuck::cast_ref(entries);
    [simd.join([low; 4]), simd.join([high; 4])]
}

#[inline(always)]
pub fn lanes_of<V: Pod, L: Lane>(vector: &V) -> &[L] {
    bytemuck::cast_slice(std::slice::from_ref(vector))
}

/// Scratch memory that is aligned for any vector, so that its owner need not know which instruction set is in use.
#[derive(Default)]
pub struct VectorScratch(Vec<CacheLine>);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; MAX_BYTES]);

impl VectorScratch {
    pub(crate) fn as_slice<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(&self.0)
    }

    /// A slice of `count` items. It is not cleared, and holds whatever was there before.
    pub(crate) fn reserve_slice<T: Pod>(&mut self, count: usize) -> &mut [T] {
        let bytes = count * size_of::<T>();
        if self.0.len() * MAX_BYTES < bytes {
            self.0.resize(bytes.div_ceil(MAX_BYTES), CacheLine::zeroed());
        }
        bytemuck::cast_slice_mut(&mut bytemuck::cast_slice_mut::<_, u8>(&mut self.0)[..bytes])
    }
}

/// Work that can be compiled for every instruction set.
pub trait SimdJob {
    type Output;

    fn run<S: Simd>(self, simd: S) -> Self::Output;
}
