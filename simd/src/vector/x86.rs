//! The kernels' vector operations in SSE4.1, AVX2 and AVX-512BW.

use std::arch::asm;
use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Lane, Simd, SimdJob};

/// Calls intrinsics from a method of the token that stands for them.
macro_rules! checked {
    ($($body:tt)*) => {
        // SAFETY: the method's receiver exists only after its `detect` has found the instructions,
        // and none of them touches memory.
        unsafe { $($body)* }
    };
}

/// Defines a token: a type whose value proves that the CPU has these features.
macro_rules! token {
    ($name:ident, $($feature:tt),+) => {
        #[derive(Clone, Copy, Debug)]
        pub struct $name(());

        impl $name {
            pub fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&+).then_some(Self(()))
            }

            pub fn run<J: SimdJob>(self, job: J) -> J::Output {
                $(#[target_feature(enable = $feature)])+
                fn enabled<J: SimdJob>(simd: $name, job: J) -> J::Output {
                    job.run(simd)
                }
                checked!(enabled(self, job))
            }
        }
    };
}

token!(Sse4, "sse4.1");
token!(Avx2, "avx2");
token!(Avx512, "avx512f", "avx512bw");

/// Whether the simplest vector operations take two cycles, as on AMD's cores from Zen 5 (family 26) on.
pub fn has_slow_vectors() -> bool {
    let vendor = __cpuid(0);
    let signature = __cpuid(1).eax;
    let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    cast::<_, [u8; 12]>([vendor.ebx, vendor.edx, vendor.ecx]) == *b"AuthenticAMD" && family >= 26
}

/// The methods that are one instruction for each lane width.
macro_rules! arithmetic {
    (
        splat: $splat8:ident $splat16:ident $splat32:ident,
        floor: $floor8:ident $floor16:ident,
        shift: $shift16:ident $shift32:ident,
        zip: $low:ident $high:ident,
        $($name:ident: $for8:ident $for16:ident $for32:ident,)*
    ) => {
        #[inline(always)]
        fn splat<L: Lane>(self, value: L) -> Self::Vector {
            let value: i32 = value.into();
            checked!(match L::BYTES { 1 => $splat8(value as i8), 2 => $splat16(value as i16), _ => $splat32(value) })
        }

        #[inline(always)]
        fn sub_floor<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
            checked!(match L::BYTES {
                1 => $floor8(a, b),
                2 => $floor16(a, b),
                _ => self.sub::<L>(self.max::<L>(a, b), b),
            })
        }

        #[inline(always)]
        fn high_byte<L: Lane>(self, a: Self::Vector) -> Self::Vector {
            checked!(match L::BYTES { 1 => a, 2 => $shift16::<8>(a), _ => $shift32::<24>(a) })
        }

        #[inline(always)]
        fn zip(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2] {
            checked!([$low(a, b), $high(a, b)])
        }

        $(
            #[inline(always)]
            fn $name<L: Lane>(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
                checked!(match L::BYTES { 1 => $for8(a, b), 2 => $for16(a, b), _ => $for32(a, b) })
            }
        )*
    };
}

impl Simd for Sse4 {
    type Vector = __m128i;
    type Codes = [__m128i; 2];
    const REGISTERS: usize = 16;

    arithmetic! {
        splat: _mm_set1_epi8 _mm_set1_epi16 _mm_set1_epi32,
        floor: _mm_subs_epu8 _mm_subs_epu16,
        shift: _mm_srai_epi16 _mm_srai_epi32,
        zip: _mm_unpacklo_epi8 _mm_unpackhi_epi8,
        add: _mm_add_epi8 _mm_add_epi16 _mm_add_epi32,
        sub: _mm_sub_epi8 _mm_sub_epi16 _mm_sub_epi32,
        max: _mm_max_epi8 _mm_max_epi16 _mm_max_epi32,
    }

    #[inline(always)]
    fn pin(self, mut a: __m128i) -> __m128i {
        // SAFETY: the template holds no instruction.
        unsafe { asm!("/* {} */", inout(xmm_reg) a, options(nostack, preserves_flags)) };
        a
    }

    /// Makes one vector of indices for each half of the table. In each, the other half's codes have their top bit set,
    /// for which a shuffle gives 0.
    #[inline(always)]
    fn codes(self, bytes: __m128i) -> Self::Codes {
        [self.add::<i8>(bytes, self.splat(0x70_i8)), self.add::<i8>(bytes, self.splat(-16_i8))]
    }

    #[inline(always)]
    fn lookup(self, [low, high]: [__m128i; 2], [for_low, for_high]: Self::Codes) -> __m128i {
        checked!(_mm_or_si128(_mm_shuffle_epi8(low, for_low), _mm_shuffle_epi8(high, for_high)))
    }

    #[inline(always)]
    fn join(self, blocks: [&[u8; 16]; 4]) -> __m128i {
        cast(*blocks[0])
    }

    #[inline(always)]
    fn shift_up(self, a: __m128i, bytes: usize) -> __m128i {
        checked!(match bytes {
            1 => _mm_slli_si128::<1>(a),
            2 => _mm_slli_si128::<2>(a),
            4 => _mm_slli_si128::<4>(a),
            _ => _mm_slli_si128::<8>(a),
        })
    }
}

impl Simd for Avx2 {
    type Vector = __m256i;
    type Codes = [__m256i; 2];
    const REGISTERS: usize = 16;

    arithmetic! {
        splat: _mm256_set1_epi8 _mm256_set1_epi16 _mm256_set1_epi32,
        floor: _mm256_subs_epu8 _mm256_subs_epu16,
        shift: _mm256_srai_epi16 _mm256_srai_epi32,
        zip: _mm256_unpacklo_epi8 _mm256_unpackhi_epi8,
        add: _mm256_add_epi8 _mm256_add_epi16 _mm256_add_epi32,
        sub: _mm256_sub_epi8 _mm256_sub_epi16 _mm256_sub_epi32,
        max: _mm256_max_epi8 _mm256_max_epi16 _mm256_max_epi32,
    }

    #[inline(always)]
    fn pin(self, a: __m256i) -> __m256i {
        checked!(pinned(a))
    }

    #[inline(always)]
    fn codes(self, bytes: __m256i) -> Self::Codes {
        [self.add::<i8>(bytes, self.splat(0x70_i8)), self.add::<i8>(bytes, self.splat(-16_i8))]
    }

    #[inline(always)]
    fn lookup(self, [low, high]: [__m256i; 2], [for_low, for_high]: Self::Codes) -> __m256i {
        checked!(_mm256_or_si256(_mm256_shuffle_epi8(low, for_low), _mm256_shuffle_epi8(high, for_high)))
    }

    #[inline(always)]
    fn join(self, blocks: [&[u8; 16]; 4]) -> __m256i {
        checked!(_mm256_set_m128i(cast(*blocks[1]), cast(*blocks[0])))
    }

    #[inline(always)]
    fn shift_up(self, a: __m256i, bytes: usize) -> __m256i {
        let below = checked!(_mm256_permute2x128_si256::<0x08>(a, a));
        checked!(match bytes {
            1 => _mm256_alignr_epi8::<15>(a, below),
            2 => _mm256_alignr_epi8::<14>(a, below),
            4 => _mm256_alignr_epi8::<12>(a, below),
            8 => _mm256_alignr_epi8::<8>(a, below),
            _ => below,
        })
    }
}

impl Simd for Avx512 {
    type Vector = __m512i;
    type Codes = (__m512i, __mmask64);
    const REGISTERS: usize = 32;

    arithmetic! {
        splat: _mm512_set1_epi8 _mm512_set1_epi16 _mm512_set1_epi32,
        floor: _mm512_subs_epu8 _mm512_subs_epu16,
        shift: _mm512_srai_epi16 _mm512_srai_epi32,
        zip: _mm512_unpacklo_epi8 _mm512_unpackhi_epi8,
        add: _mm512_add_epi8 _mm512_add_epi16 _mm512_add_epi32,
        sub: _mm512_sub_epi8 _mm512_sub_epi16 _mm512_sub_epi32,
        max: _mm512_max_epi8 _mm512_max_epi16 _mm512_max_epi32,
    }

    /// On Intel cores a 512-bit max runs on port 0 alone, a compare on port 5, and a blend on either.
    #[inline(always)]
    fn max_on_other_port<L: Lane>(self, a: __m512i, b: __m512i) -> __m512i {
        checked!(match L::BYTES {
            1 => _mm512_mask_blend_epi8(opaque(_mm512_cmpgt_epi8_mask(a, b)), b, a),
            _ => self.max::<L>(a, b),
        })
    }

    #[inline(always)]
    fn codes(self, bytes: __m512i) -> Self::Codes {
        (bytes, checked!(opaque(_mm512_test_epi8_mask(bytes, self.splat(16_i8)))))
    }

    #[inline(always)]
    fn lookup(self, [low, high]: [__m512i; 2], (codes, is_high): Self::Codes) -> __m512i {
        checked!(_mm512_mask_shuffle_epi8(_mm512_shuffle_epi8(low, codes), is_high, high, codes))
    }

    #[inline(always)]
    fn join(self, blocks: [&[u8; 16]; 4]) -> __m512i {
        cast([*blocks[0], *blocks[1], *blocks[2], *blocks[3]])
    }

    #[inline(always)]
    fn shift_up(self, a: __m512i, bytes: usize) -> __m512i {
        let zero = self.splat(0_i8);
        checked!(match bytes {
            1 => _mm512_alignr_epi8::<15>(a, _mm512_alignr_epi32::<12>(a, zero)),
            2 => _mm512_alignr_epi8::<14>(a, _mm512_alignr_epi32::<12>(a, zero)),
            4 => _mm512_alignr_epi32::<15>(a, zero),
            8 => _mm512_alignr_epi32::<14>(a, zero),
            16 => _mm512_alignr_epi32::<12>(a, zero),
            _ => _mm512_alignr_epi32::<8>(a, zero),
        })
    }
}

/// Hides where a mask came from, or the compiler would turn compare and blend back into max, and
/// would compute a lookup's mask again for each table.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn opaque(mut mask: __mmask64) -> __mmask64 {
    // SAFETY: the template holds no instruction.
    unsafe { asm!("/* {} */", inout(kreg) mask, options(pure, nomem, nostack, preserves_flags)) };
    mask
}

/// [`Simd::pin`] for AVX2, whose registers `asm!` accepts only in a function with the feature enabled.
#[inline]
#[target_feature(enable = "avx2")]
fn pinned(mut vector: __m256i) -> __m256i {
    // SAFETY: the template holds no instruction.
    unsafe { asm!("/* {} */", inout(ymm_reg) vector, options(nostack, preserves_flags)) };
    vector
}
