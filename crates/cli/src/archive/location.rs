//! Where an archive is: `file:///FOLDER` or `s3://BUCKET/PREFIX`.

use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;

use super::{Archive, aws, names};
use crate::failure::Failure;

const FORMS: &str = "write file:///FOLDER, with three slashes, or s3://BUCKET/PREFIX";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Location {
    Folder(PathBuf),
    Bucket { name: String, prefix: object_store::path::Path },
}

impl Location {
    /// Reads a URL, or else the path of a folder.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let Some((scheme, rest)) = text.split_once("://") else {
            let is_path =
                !text.is_empty() && !text.starts_with("s3:") && !text.starts_with("file:");
            return is_path.then(|| Self::Folder(text.into())).ok_or(FORMS.into());
        };
        match scheme.to_ascii_lowercase().as_str() {
            "file" => {
                let url = url::Url::parse(text)
                    .ok()
                    .filter(|_| !rest.is_empty() && !rest.contains(['?', '#']));
                url.and_then(|url| url.to_file_path().ok()).map(Self::Folder).ok_or(FORMS.into())
            }
            // As for the AWS tools, the prefix is taken as it is written, with no escapes.
            "s3" => {
                let (name, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._".contains(it);
                let prefix = object_store::path::Path::parse(prefix).ok();
                let prefix = prefix.filter(|_| !name.is_empty() && name.chars().all(is_plain));
                prefix.map(|prefix| Self::Bucket { name: name.into(), prefix }).ok_or(FORMS.into())
            }
            _ => Err(FORMS.into()),
        }
    }

    /// The archive that `source` names, unless it names a backup file.
    pub(crate) fn of_source(source: &Path) -> Result<Option<Self>, Failure> {
        match source.to_str().filter(|text| text.contains("://") && !source.exists()) {
            Some(url) => {
                Self::parse(url).map(Some).map_err(|why| Failure::Usage(format!("{url}: {why}")))
            }
            None => Ok(source.is_dir().then(|| Self::Folder(source.into()))),
        }
    }

    /// Makes the folder if it is missing, for its owner alone. It refuses one that has another use.
    pub(crate) fn make(&self) -> Result<(), Failure> {
        let Self::Folder(path) = self else { return Ok(()) };
        let shown = path.display();
        match make_folder(path).and_then(|()| has_other_use(path)) {
            Ok(false) => Ok(()),
            Ok(true) => Err(Failure::Usage(format!(
                "{shown} has other files, and no archive; name a new folder"
            ))),
            Err(error) => Err(Failure::Usage(format!("cannot make {shown}: {error}"))),
        }
    }

    pub(crate) fn open(&self) -> Result<Archive, Failure> {
        let (store, url): (Arc<dyn ObjectStore>, _) = match self {
            Self::Folder(path) if path.is_file() => {
                return Err(Failure::Usage(format!(
                    "{} is a file; give its path without file://",
                    path.display()
                )));
            }
            Self::Folder(path) => {
                let no_archive =
                    |_| Failure::Usage(format!("there is no archive at {}", path.display()));
                let store = LocalFileSystem::new_with_prefix(path).map_err(no_archive)?;
                (
                    Arc::new(store.with_fsync(true)),
                    format!("file://{}", std::path::absolute(path)?.display()),
                )
            }
            Self::Bucket { name, prefix } => {
                let bucket = aws::open(name).map_err(Failure::Usage)?;
                (
                    Arc::new(PrefixStore::new(bucket, prefix.clone())),
                    format!("s3://{name}/{prefix}"),
                )
            }
        };
        Ok(Archive { store, url: url.trim_end_matches('/').into() })
    }
}

fn make_folder(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
    path.ancestors().skip(1).take(missing).try_for_each(|parent| File::open(parent)?.sync_all())
}

/// Whether the folder has no parts, and more than a file system or a first backup leaves in it.
fn has_other_use(path: &Path) -> io::Result<bool> {
    let is_usual =
        |name: &str| [".", "lost+found", names::NOTE].iter().any(|it| name.starts_with(it));
    let has_more =
        path.read_dir()?.flatten().any(|it| !is_usual(&it.file_name().to_string_lossy()));
    Ok(has_more && !path.join(names::FOLDER).is_dir())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_that_may_be_mistyped_is_refused() {
        let bucket = |prefix| Location::Bucket {
            name: "bank".into(),
            prefix: object_store::path::Path::parse(prefix).unwrap(),
        };
        for (text, location) in [
            ("file:///var/my%20backups/", Location::Folder("/var/my backups".into())),
            ("backups", Location::Folder("backups".into())),
            ("s3://bank", bucket("")),
            ("S3://bank/a b/2026/", bucket("a b/2026")),
        ] {
            assert_eq!(Location::parse(text), Ok(location));
        }
        for text in [
            "",
            "file://var/backups",
            "file://",
            "file:backups",
            "file:///a#b",
            "s3:/bank",
            "s3:///a",
            "s3://key:secret@bank",
            "s3://bank/../a",
            "gs://bank",
        ] {
            assert_eq!(Location::parse(text), Err(FORMS.into()), "{text}");
        }
    }
}
