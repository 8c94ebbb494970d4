//! TLS, with certificates that `openssl` makes in the ways that PostgreSQL's manual shows.

use std::fs;

use forrst_testkit::not_run;
use tokio::process::Command;

use super::{Bench, Case, connects, refused};

const PLAIN: &str = "forrst@postgres";
const TLS: &str = "forrst@postgres TLSv1.3";
const UNTRUSTED: &str = "not signed by a trusted authority";

/// `sign NAME ISSUER SUBJECT [EXTENSION]…` makes NAME.crt, which is of version 1 if it has no extension
/// and OpenSSL is older than 3.2.
const CERTIFICATES: &str = r#"
umask 077
request() { openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout $1.key -out $1.csr -subj "$2"; }
sign() {
    name=$1 issuer=$2; request $name "$3"; shift 3
    printf '%s\n' "$@" > $name.ext
    openssl x509 -req -in $name.csr -text -days 9 ${1:+-extfile $name.ext} \
        -CA $issuer.crt -CAkey $issuer.key -CAcreateserial -out $name.crt
}
own() { openssl req -new -x509 -days 9 -nodes -text -out $1.crt -keyout $1.key -subj "$2"; }
own self /CN=db.example; own root /CN=root; own other /CN=root
sign old root /CN=db.example
sign middle root /CN=middle basicConstraints=critical,CA:true
sign deep middle /CN=127.0.0.1; cat middle.crt >> deep.crt
sign named root /CN=ignored.example 'subjectAltName=DNS:*.db.example,IP:127.0.0.1'
sign client_only root /CN=db.example extendedKeyUsage=clientAuth
sign forged old /CN=db.example; cat old.crt >> forged.crt
sign posing named /CN=db.example subjectAltName=DNS:db.example
cat root.crt middle.crt > bundle.crt; cat root.crt named.crt > with-leaf.crt
openssl req -new -x509 -days 9 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-521 -sha512 \
    -out wide.crt -keyout wide.key -subj /CN=db.example
sign holder root /CN=holder
openssl pkcs8 -topk8 -in holder.key -passout pass:secret -out locked.key
openssl pkcs8 -topk8 -in holder.key -nocrypt -outform DER -out holder.der
cp holder.key open.key; chmod 644 open.key
mkdir -p home/.postgresql lists; cp root.crt home/.postgresql/
cp holder.crt home/.postgresql/postgresql.crt; cp holder.key home/.postgresql/postgresql.key
printf '[ca]\ndefault_ca=it\n[it]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=9\n' > ca.cnf
printf 'new_certs_dir=.\nrand_serial=yes\npolicy=any\n[any]\ncommonName=supplied\n' >> ca.cnf; : > index
ca() { openssl ca -config ca.cnf -cert root.crt -keyfile root.key "$@"; }
ca -gencrl -out empty.crl; ca -revoke named.crt; ca -gencrl -out revoked.crl
ca -revoke middle.crt; ca -gencrl -out both.crl; : > index
openssl ca -config ca.cnf -cert middle.crt -keyfile middle.key -gencrl >> both.crl
request expired /CN=db.example
ca -batch -in expired.csr -out expired.crt -startdate 200101000000Z -enddate 200102000000Z
cp revoked.crl root.crt lists/; mkdir lists/older; openssl rehash lists; head -n 2 revoked.crl > lists/cut.crl
mkdir large; cp empty.crl large/; openssl rehash large; head -c 16777217 /dev/zero > large/newest.crl
"#;

async fn bench() -> Option<Bench> {
    let found = Command::new("openssl").arg("version").output().await;
    let bench = found.ok().or_else(|| not_run("openssl")).and(Bench::new().await)?;
    let mut make = Command::new("sh");
    let made = make.args(["-ec", CERTIFICATES]).current_dir(&bench.folder).output().await.unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    bench.install("root.crt", "root.crt");
    bench.sql("ALTER SYSTEM SET ssl = on").await;
    bench.sql("ALTER SYSTEM SET ssl_ca_file = 'root.crt'").await;
    Some(bench)
}

impl Bench {
    fn install(&self, file: &str, name: &str) {
        fs::copy(self.folder.path().join(file), self.cluster.data().join(name)).unwrap();
        self.cluster.give(&self.cluster.data().join(name)).unwrap();
    }

    /// Compares while the server shows `NAME.crt`.
    async fn with(&self, name: &str, cases: impl IntoIterator<Item = Case>) {
        for kind in ["crt", "key"] {
            self.install(&format!("{name}.{kind}"), &format!("server.{kind}"));
        }
        self.restart();
        self.compare(cases).await;
    }
}

/// A URL that checks the chain, and that the certificate is for `host`.
fn verified(host: &str, root: &str) -> String {
    let query = format!("hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert={root}.crt");
    format!("postgres://forrst@{host}:{{port}}/postgres?{query}")
}

#[tokio::test]
async fn a_servers_certificate_is_judged_alike() {
    let Some(bench) = bench().await else { return };
    let cases = [
        connects("{url}?sslmode=require", TLS),
        connects("{url}?sslmode=require&sslrootcert=self.crt", TLS),
        connects(verified("db.example", "self"), TLS),
        refused(verified("127.0.0.1", "self"), "is for [db.example], and not for the host"),
        refused(verified("db.example", "root"), UNTRUSTED),
        refused("{url}?sslmode=verify-full", UNTRUSTED),
        refused("{url}?sslrootcert=system", UNTRUSTED).since_version(16),
    ];
    bench.with("self", cases).await;

    let cases = [
        connects("{url}?sslmode=require", TLS),
        connects(
            "{url}?sslmode=require&ssl_max_protocol_version=TLSv1.2",
            "forrst@postgres TLSv1.2",
        ),
        connects("{url}?sslmode=verify-ca&sslrootcert=root.crt", TLS),
        connects(verified("DB.example", "root"), TLS),
        connects("HOME=home {url}?sslmode=verify-ca", TLS),
        connects("PGSSLROOTCERT=root.crt PGSSLMODE=verify-ca {url}", TLS),
        refused("PGSSLROOTCERT=other.crt PGSSLMODE=require {url}", UNTRUSTED),
        refused(verified("db.example", "old"), UNTRUSTED),
        refused(verified("", "root"), "without host"),
        refused("{url}?sslmode=verify-ca&sslrootcert=none.crt", "sslrootcert: none.crt"),
        refused("{url}?sslmode=require&sslrootcert=none.crt", "sslrootcert: none.crt")
            .unlike_psql("missing `sslrootcert`"),
        refused("{url}?sslmode=require&sslrootcert=root.key", "sslrootcert: root.key"),
        connects(verified("db.example", "root") + "&sslcrl=revoked.crl", TLS),
    ];
    bench.with("old", cases).await;

    let cases = [
        connects(verified("127.0.0.1", "root"), TLS),
        refused(verified("127.0.0.1", "other"), UNTRUSTED),
        connects(verified("127.0.0.1", "middle"), TLS).unlike_psql("intermediate"),
        refused(verified("127.0.0.1", "root") + "&sslcrl=empty.crl", "no current revocation list"),
    ];
    bench.with("deep", cases).await;
    let cases = [
        connects(verified("127.0.0.1", "bundle"), TLS),
        refused(verified("127.0.0.1", "bundle") + "&sslcrl=both.crl", "is revoked"),
    ];
    bench.compare(cases).await;
    let cases = ["named", "with-leaf"].map(|root| refused(verified("db.example", root), UNTRUSTED));
    bench.with("posing", cases).await;
    bench.with("wide", [connects(verified("db.example", "wide"), TLS)]).await;

    let cases = [
        connects(verified("127.0.0.1", "root"), TLS),
        connects(verified("a.db.example", "root"), TLS),
        refused(verified("a.b.db.example", "root"), "not for the host"),
        refused(verified("db.example", "root"), "not for the host"),
        refused(verified("ignored.example", "root"), "not for the host"),
        connects(verified("127.0.0.1", "root") + "&sslcrl=empty.crl", TLS),
        connects(verified("127.0.0.1", "root") + "&sslcrl=none.crl", TLS),
        refused(verified("127.0.0.1", "root") + "&sslcrl=revoked.crl", "is revoked"),
        refused(format!("PGSSLCRLDIR=lists {}", verified("127.0.0.1", "root")), "is revoked"),
        refused(verified("127.0.0.1", "root") + "&sslcrldir=large", "newest.crl: it is larger")
            .unlike_psql("over 16 MiB in `sslcrldir`"),
        connects("SSL_CERT_FILE=root.crt {url}?sslrootcert=system", TLS).since_version(16),
        connects("SSL_CERT_FILE=root.crt {url}?sslmode=verify-full", TLS)
            .unlike_psql("system's roots"),
    ];
    bench.with("named", cases).await;

    for (name, cause) in
        [("expired", "has expired"), ("forged", "authority"), ("client_only", "refused")]
    {
        let cases = [
            connects("{url}?sslmode=require", TLS),
            refused(verified("db.example", "root"), cause),
        ];
        bench.with(name, cases).await;
    }
}

#[tokio::test]
async fn both_try_the_other_way_and_show_the_same_client_certificates() {
    let Some(bench) = bench().await else { return };
    let of = |user: &str, query: &str| format!("postgres://{user}@{{at}}/postgres?{query}");
    let holder =
        |key: &str| of("holder", &format!("sslmode=require&sslcert=holder.crt&sslkey={key}"));
    const HOLDER: &str = "holder@postgres TLSv1.3";
    let cases = [
        connects("{url}", TLS),
        connects("{url}?sslmode=disable", PLAIN),
        connects("{url}?sslmode=allow", PLAIN),
        connects(of("onlytls", "sslmode=allow"), "onlytls@postgres TLSv1.3"),
        refused(of("onlytls", "sslmode=disable"), "pg_hba.conf"),
        connects(of("nevertls", "sslmode=prefer"), "nevertls@postgres"),
        refused(of("nevertls", "sslmode=require"), "pg_hba.conf"),
        connects("{url}?sslrootcert=other.crt", PLAIN),
        connects("{url}?sslrootcert=none.crt", TLS),
        refused(of("onlytls", "sslrootcert=other.crt"), "and without TLS"),
        connects("{url}?sslcert=holder.crt", PLAIN),
        connects(
            of("scram", "password=p%3Aa%40s%5Cs%20w%2Frd&channel_binding=require"),
            "scram@postgres TLSv1.3",
        ),
        connects(holder("holder.key"), HOLDER),
        connects(holder("holder.der"), HOLDER).since_version(16),
        connects(holder("locked.key&sslpassword=secret"), HOLDER),
        connects(holder("holder.key&sslcertmode=require"), HOLDER).since_version(16),
        connects(format!("HOME=home {}", of("holder", "")), HOLDER),
        connects(format!("PGSSLCERT=holder.crt PGSSLKEY=holder.key {}", of("holder", "")), HOLDER),
        connects(holder("open.key"), HOLDER).unlike_psql("others can read"),
        refused(holder("locked.key&sslpassword=wrong"), "does not decrypt"),
        refused(holder("old.key"), "does not belong"),
        refused(holder("none.key"), "sslkey: none.key"),
        refused(holder("holder.key&sslcertmode=disable"), "client certificate"),
        refused(of("holder", "sslmode=require&sslcert=none.crt"), "sslcert names nothing"),
        refused(
            "{url}?ssl_min_protocol_version=TLSv1.3&ssl_max_protocol_version=TLSv1.2",
            "no older",
        ),
    ];
    bench.with("old", cases).await;

    bench.sql("ALTER SYSTEM SET ssl_max_protocol_version = 'TLSv1.2'").await;
    let cases = [
        connects("{url}", "forrst@postgres TLSv1.2"),
        connects(holder("holder.key"), "holder@postgres TLSv1.2"),
        connects("PGSSLMINPROTOCOLVERSION=TLSv1.3 {url}", PLAIN),
        refused("PGSSLMINPROTOCOLVERSION=TLSv1.3 {url}?sslmode=require", "handshake failed"),
    ];
    bench.with("self", cases).await;
}
