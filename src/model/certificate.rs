//! X.509 certificates, reduced to what the rules ask about.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use aws_lc_rs::digest;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD, STANDARD};
use base64::{Engine, alphabet};
use chrono::TimeDelta;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use x509_parser::prelude::{FromDer, X509Certificate};
use x509_parser::public_key::PublicKey;

use super::Pool;
use crate::text;
use crate::time::Time;

/// Real certificates take under 4 KiB.
const MAX_TEXT_BYTES: usize = 64 * 1024;

#[derive(Debug, Clone)]
pub struct Certificate {
    pub sha1: Thumbprint,
    /// Safe to print.
    pub subject: String,
    pub not_before: Time,
    pub not_after: Time,
    /// Self-signed and named as AD FS names the certificates that it renews by itself.
    pub generated_by_adfs: bool,
    pub weakness: Option<String>,
    der: Box<[u8]>,
}

impl Certificate {
    /// Reads base64, with or without white space and PEM armour. Of a chain, the first counts.
    pub fn from_text(text: &str) -> Result<Self, &'static str> {
        Self::all_in(text).next().unwrap_or(Err("it is empty"))
    }

    /// Each PEM certificate in the text, or else the whole text as base64. Either may hold several, end to end.
    pub fn all_in(text: &str) -> impl Iterator<Item = Result<Self, &'static str>> {
        const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
        text.split(BEGIN).skip(usize::from(text.contains(BEGIN))).flat_map(|block| match Self::from_base64(block) {
            Ok(chain) => chain.into_iter().map(Ok).collect(),
            Err(why) => vec![Err(why)],
        })
    }

    /// At least one. Whatever follows the last is passed over, whether or not that one ends in padding.
    fn from_base64(text: &str) -> Result<Vec<Self>, &'static str> {
        const LENIENT: GeneralPurpose =
            GeneralPurpose::new(&alphabet::STANDARD, NO_PAD.with_decode_allow_trailing_bits(true));
        let body = text.split_once("-----END").map_or(text, |(body, _)| body);
        if body.len() > MAX_TEXT_BYTES {
            return Err("it is longer than rollwatch's fixed limit of 64 KiB");
        }
        let is_filler = |character: char| character.is_whitespace() || text::is_invisible(character);
        let (mut der, mut is_base64) = (Vec::new(), true);
        for piece in body.split(['=', ',', ';']) {
            // Graph and AD FS put it on one line, which needs no copy.
            let bytes = LENIENT.decode(piece).or_else(|_| {
                let mut digits = piece.replace(is_filler, "");
                let length = digits
                    .find(|one: char| !one.is_ascii_alphanumeric() && !"+/".contains(one))
                    .unwrap_or(digits.len());
                is_base64 &= length == digits.len() && length % 4 != 1;
                digits.truncate(length - usize::from(length % 4 == 1));
                LENIENT.decode(digits)
            });
            der.extend(bytes.unwrap_or_default());
            if !is_base64 {
                break;
            }
        }
        let mut chain = vec![Self::from_der(&der).map_err(|why| if is_base64 { why } else { "it is not base64" })?];
        let mut read = chain[0].der.len();
        while let Some(next) =
            Some(&der[read..]).filter(|rest| !rest.is_empty()).and_then(|rest| Self::from_der(rest).ok())
        {
            read += next.der.len();
            chain.push(next);
        }
        Ok(chain)
    }

    pub fn from_der(der: &[u8]) -> Result<Self, &'static str> {
        let (rest, parsed) = X509Certificate::from_der(der).map_err(|_| "it is not an X.509 certificate")?;
        let der = &der[..der.len() - rest.len()];
        let moment = |seconds| Time::from_timestamp(seconds, 0).ok_or("its dates are out of range");
        let named_by_adfs = (parsed.subject().iter_common_name())
            .any(|name| name.as_str().is_ok_and(|name| name.starts_with("ADFS Signing")));
        let mut sha1 = [0; 20];
        sha1.copy_from_slice(digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, der).as_ref());
        Ok(Self {
            sha1: Thumbprint(sha1),
            subject: text::printable(&parsed.subject().to_string()),
            not_before: moment(parsed.validity().not_before.timestamp())?,
            not_after: moment(parsed.validity().not_after.timestamp())?,
            generated_by_adfs: named_by_adfs && parsed.subject().as_raw() == parsed.issuer().as_raw(),
            weakness: weakness(&parsed),
            der: der.into(),
        })
    }

    /// The copy that other domains, or the other side, hold already.
    pub fn shared(self) -> Arc<Self> {
        static IN_USE: Pool<Certificate> = Pool::new();
        IN_USE.share(Arc::new(self))
    }

    pub fn base64(&self) -> String {
        STANDARD.encode(&self.der)
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub fn sha256(&self) -> digest::Digest {
        digest::digest(&digest::SHA256, &self.der)
    }

    /// By name alone. A self-signed certificate has no issuer but itself.
    pub fn is_issuer_of(&self, other: &Self) -> bool {
        let (Ok((_, issuer)), Ok((_, other))) =
            (X509Certificate::from_der(&self.der), X509Certificate::from_der(&other.der))
        else {
            return false;
        };
        other.issuer().as_raw() == issuer.subject().as_raw() && other.issuer().as_raw() != other.subject().as_raw()
    }

    /// The moment from which only one `parts`-th of its life is left.
    pub fn last_part_starts(&self, parts: i64) -> Time {
        self.not_after - TimeDelta::seconds((self.not_after - self.not_before).num_seconds() / parts)
    }
}

fn weakness(certificate: &X509Certificate) -> Option<String> {
    if let Ok(PublicKey::RSA(key)) = certificate.public_key().parsed() {
        let mut significant = key.modulus.iter().skip_while(|byte| **byte == 0);
        let leading = significant.next().map_or(0, |byte| 8 - byte.leading_zeros() as usize);
        let bits = leading + 8 * significant.count();
        if bits < 2048 {
            return Some(format!("a {bits}-bit RSA key"));
        }
    }
    let hash = match certificate.signature_algorithm.algorithm.to_id_string().as_str() {
        "1.2.840.113549.1.1.4" | "1.3.14.3.2.3" => "an MD5",
        // RSA, RSA by its older OIW identifier, ECDSA and DSA.
        "1.2.840.113549.1.1.5" | "1.3.14.3.2.29" | "1.2.840.10045.4.1" | "1.2.840.10040.4.3" => "a SHA-1",
        _ => return None,
    };
    Some(format!("{hash} signature"))
}

// With it, two `Arc`s of one certificate are compared by address alone.
impl Eq for Certificate {}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl Hash for Certificate {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.sha1.hash(hasher);
    }
}

/// The SHA-1 of a certificate, by which Windows and Entra name it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Thumbprint([u8; 20]);

impl FromStr for Thumbprint {
    type Err = &'static str;

    /// Takes either case, separators, and the invisible mark that Windows's certificate dialog copies.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits: Option<Vec<u32>> = (text.chars())
            .filter(|c| !c.is_whitespace() && !text::is_invisible(*c) && !matches!(c, ':' | '-'))
            .map(|digit| digit.to_digit(16))
            .collect();
        let digits = digits.filter(|digits| digits.len() == 40);
        let digits = digits.ok_or("a thumbprint is the certificate's SHA-1: 40 hex digits")?;
        Ok(Self(std::array::from_fn(|index| (digits[2 * index] << 4 | digits[2 * index + 1]) as u8)))
    }
}

impl fmt::Display for Thumbprint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&text::hex(&self.0))
    }
}

impl fmt::Debug for Thumbprint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Thumbprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Thumbprint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
