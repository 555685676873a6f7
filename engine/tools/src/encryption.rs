//! Encryption in the `age` format, which the `age` program can also decrypt. Making a backup needs
//! only public keys.

use age::{Decryptor, Encryptor, Identity, IdentityFile, Recipient, pq, x25519};
use durablestore_storage::disk::{self, failed_to};
use std::io::{self, Cursor, Read, Write};
use std::path::Path;

const MAGIC: &[u8] = b"age-encryption.org/";

/// The public keys to encrypt for. With no keys, nothing is encrypted.
pub struct Recipients(Vec<Box<dyn Recipient + Send + Sync>>);

impl Recipients {
    // The `age` crate prefers post-quantum keys. Most keys that people have are still X25519.
    #[allow(deprecated)]
    pub fn parse(keys: &[String]) -> io::Result<Self> {
        let parse = |key: &String| -> io::Result<Box<dyn Recipient + Send + Sync>> {
            match (key.trim().parse::<x25519::Recipient>(), key.trim().parse::<pq::Recipient>()) {
                (Ok(key), _) => Ok(Box::new(key)),
                (_, Ok(key)) => Ok(Box::new(key)),
                // The error does not quote the text, which may be the secret key by mistake.
                _ => Err(io::Error::other(
                    "a recipient is no age public key, which starts with age1",
                )),
            }
        };
        keys.iter().map(parse).collect::<io::Result<_>>().map(Self)
    }

    pub fn encrypts(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn write<T>(
        &self,
        mut sink: impl Write,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<T>,
    ) -> io::Result<T> {
        if !self.encrypts() {
            return fill(&mut sink);
        }
        let encryptor = Encryptor::with_recipients(self.0.iter().map(|key| &**key as _))
            .map_err(io::Error::other)?;
        let mut writer = encryptor.wrap_output(sink)?;
        let filled = fill(&mut writer)?;
        writer.finish().map(|_| filled)
    }
}

pub struct Identities(Vec<Box<dyn Identity + Send + Sync>>);

impl Identities {
    pub fn read(path: Option<&Path>) -> io::Result<Self> {
        let Some(path) = path else { return Ok(Self(Vec::new())) };
        let read = || {
            let text = disk::read(path)?;
            let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text);
            let lines: Vec<_> = text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).collect();
            let text = lines.join(&b'\n');
            IdentityFile::from_buffer(&text[..])?.into_identities().map_err(io::Error::other)
        };
        read().map(Self).map_err(failed_to("take the age keys from", path))
    }

    /// Returns a reader of `source` that decrypts the data if it is encrypted.
    pub fn open<'a>(&self, mut source: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
        let mut start = Vec::new();
        source.by_ref().take(MAGIC.len() as u64).read_to_end(&mut start)?;
        let (is_encrypted, source) = (start == MAGIC, Cursor::new(start).chain(source));
        if !is_encrypted {
            return Ok(Box::new(source));
        }
        if self.0.is_empty() {
            return Err(io::Error::other("it is encrypted, and no age key was given to open it"));
        }
        let decrypted =
            Decryptor::new(source).and_then(|it| it.decrypt(self.0.iter().map(|key| &**key as _)));
        Ok(Box::new(
            decrypted
                .map_err(|error| io::Error::other(format!("it cannot be decrypted: {error}")))?,
        ))
    }
}
