//! Encrypting parts with `age`. A writer needs only public keys.

use std::io::{self, BufRead, Read, Write};
use std::path::{Path, PathBuf};

use age::{DecryptError, Decryptor, Encryptor, Identity, IdentityFile, Recipient};
use clap::Args;

use crate::failure::Failure;

/// A public key of either kind that `age-keygen` makes.
#[derive(Clone)]
enum PublicKey {
    #[allow(deprecated, reason = "most keys that people have are of this kind")]
    Classic(age::x25519::Recipient),
    PostQuantum(Box<age::pq::Recipient>),
}

#[derive(Args, Clone)]
pub(crate) struct Recipients {
    /// Encrypt the archive for this public key, from `age-keygen`. It may be given more than once
    #[arg(long = "recipient", value_name = "age1...")]
    texts: Vec<String>,
}

impl Recipients {
    pub(super) fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    /// Checks that the keys are well formed, and can be used together.
    pub(crate) fn check(&self) -> Result<(), Failure> {
        self.encrypt(Vec::new()).map(drop)
    }

    /// Gives `plain` back as it is, if there are no recipients.
    pub(super) fn encrypt(&self, plain: Vec<u8>) -> Result<Vec<u8>, Failure> {
        if self.is_empty() {
            return Ok(plain);
        }
        let keys =
            self.texts.iter().map(|text| public_key(text.trim())).collect::<Result<Vec<_>, _>>()?;
        let keys = keys.iter().map(|key| match key {
            PublicKey::Classic(key) => key as &dyn Recipient,
            PublicKey::PostQuantum(key) => &**key,
        });
        let encryptor = Encryptor::with_recipients(keys).map_err(|error| {
            Failure::Usage(format!("cannot encrypt for these recipients: {error}"))
        })?;
        let mut sealed = encryptor.wrap_output(Vec::new())?;
        sealed.write_all(&plain)?;
        Ok(sealed.finish()?)
    }
}

fn public_key(text: &str) -> Result<PublicKey, Failure> {
    let post_quantum = |_| text.parse().map(|key| PublicKey::PostQuantum(Box::new(key)));
    // The text is not repeated, since it may be a secret key that was given by mistake.
    let advice = "--recipient takes a whole public key, which begins with age1; `age-keygen -y FILE` prints it";
    text.parse()
        .map(PublicKey::Classic)
        .or_else(post_quantum)
        .map_err(|_| Failure::Usage(advice.into()))
}

#[derive(Args)]
pub(crate) struct Identities {
    /// A file from `age-keygen`, with the secret key for an encrypted archive. It may be given more than once
    #[arg(long = "identity", value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// The keys of some [`Identities`].
pub(super) struct SecretKeys(Vec<Box<dyn Identity + Send + Sync>>);

impl Identities {
    pub(super) fn load(&self) -> Result<SecretKeys, Failure> {
        let mut keys = Vec::new();
        for path in &self.files {
            if path.to_string_lossy().starts_with("AGE-SECRET-KEY-") {
                return Err(Failure::Usage(
                    "--identity takes the name of a file, not the key itself".into(),
                ));
            }
            let unusable =
                |error| Failure::Usage(format!("cannot use {}: {error}", path.display()));
            keys.extend(read_keys(path).map_err(unusable)?);
        }
        Ok(SecretKeys(keys))
    }
}

fn read_keys(path: &Path) -> io::Result<Vec<Box<dyn Identity + Send + Sync>>> {
    let text = std::fs::read_to_string(path)?;
    let lines = Vec::from_iter(text.trim_start_matches('\u{feff}').lines().map(str::trim));
    let keys = IdentityFile::from_buffer(lines.join("\n").as_bytes())?.into_identities();
    Some(keys.map_err(io::Error::other)?)
        .filter(|keys| !keys.is_empty())
        .ok_or(io::Error::other("it has no key"))
}

impl SecretKeys {
    /// `url` names the part in errors.
    pub(super) fn decrypt<R: BufRead>(
        &self,
        sealed: R,
        url: &str,
    ) -> Result<impl Read + use<R>, Failure> {
        if self.0.is_empty() {
            return Err(Failure::Usage(format!(
                "{url} is encrypted; give its key with --identity"
            )));
        }
        let keys = self.0.iter().map(|key| &**key as &dyn Identity);
        Decryptor::new_buffered(sealed).and_then(|it| it.decrypt(keys)).map_err(|error| match error
        {
            DecryptError::NoMatchingKeys => Failure::Usage(format!(
                "{url} is encrypted for other keys than those of --identity"
            )),
            other => Failure::Refused(format!("{url} is damaged: {other}")),
        })
    }
}
