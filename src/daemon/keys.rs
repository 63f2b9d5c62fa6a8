//! The keys of CURVE, and their files.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use omq_proto::{CurveKeypair, CurvePublicKey, CurveSecretKey, CurveServerOptions, MechanismSetup};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// What a daemon that encrypts needs.
#[derive(Clone)]
pub struct Keys {
    pub own: KeyPair,
    /// Without a list, every client that knows the public key is served.
    pub clients: Option<ClientKeys>,
}

impl Keys {
    pub(super) fn mechanism(&self) -> MechanismSetup {
        let mut options = CurveServerOptions::new();
        if let Some(ClientKeys(listed)) = self.clients.clone() {
            options = options.authenticator(move |client| {
                let key = CurvePublicKey(client.public_key);
                let is_listed = listed.contains(&key);
                if !is_listed {
                    tracing::warn!(key = key.to_z85(), "refused a client whose key is not in --client-keys");
                }
                is_listed
            });
        }
        MechanismSetup::CurveServer { our_keypair: self.own.0.clone(), options }
    }
}

/// Its file is a certificate as CZMQ and `zmq.auth` have them, so their programs read it, and we read theirs.
#[derive(Clone)]
pub struct KeyPair(CurveKeypair);

impl KeyPair {
    /// Writes a new pair to a new file that only its owner can read.
    pub fn create(path: &Path) -> io::Result<Self> {
        let pair = CurveKeypair::generate();
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.write(true).create_new(true).open(path)?;
        let (public, secret) = (pair.public.to_z85(), pair.secret.to_z85());
        let text = format!(
            "# A ZeroMQ CURVE key pair. Keep this file secret, and hand out only the public key.\n\
             curve\n    public-key = \"{public}\"\n    secret-key = \"{secret}\"\n"
        );
        file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).inspect_err(|_| {
            let _ = std::fs::remove_file(path);
        })?;
        Ok(Self(pair))
    }

    /// An error continues a sentence about the file, and never quotes it.
    pub fn read(path: &Path) -> Result<Self, String> {
        let secret = read_text(path)?
            .lines()
            .find_map(|line| line.trim().strip_prefix("secret-key")?.split('"').nth(1))
            .and_then(|key| CurveSecretKey::from_z85(key).ok())
            .ok_or("has no valid `secret-key`; make a key file with `gridnash keygen FILE`")?;
        Ok(Self(CurveKeypair { public: secret.derive_public(), secret }))
    }

    /// In the 40 characters that libzmq takes.
    pub fn public(&self) -> String {
        self.0.public.to_z85()
    }
}

/// The public keys of the clients that are served.
#[derive(Clone)]
pub struct ClientKeys(Arc<[CurvePublicKey]>);

impl ClientKeys {
    /// Each line begins with a key, or with `#`, as no key does. An error is as in [`KeyPair::read`].
    pub fn read(path: &Path) -> Result<Self, String> {
        const REMEDY: &str = "begin each line with the 40 characters that `gridnash keygen` printed for a client";
        let text = read_text(path)?;
        let words = text.lines().zip(1..).filter_map(|(line, number)| Some((line.split_whitespace().next()?, number)));
        let keys = words.filter(|(word, _)| !word.starts_with('#')).map(|(word, number)| {
            CurvePublicKey::from_z85(word).map_err(|_| format!("has no public key in line {number}; {REMEDY}"))
        });
        let keys: Arc<[_]> = keys.collect::<Result<_, _>>()?;
        if keys.is_empty() { Err(format!("has no key; {REMEDY}")) } else { Ok(Self(keys)) }
    }
}

/// A Windows shell writes UTF-16 where output is redirected.
fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("has over {MAX_FILE_BYTES} bytes; it must hold keys alone"));
    }
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into())
}
