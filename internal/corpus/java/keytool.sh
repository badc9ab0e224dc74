# apt: openjdk-17-jdk-headless
# ignore: *.p12
mask 's/([0-9A-F]{2}:)+[0-9A-F]{2}/FINGERPRINT/'
mkdir a b
K='-keystore keys.p12 -storepass secret'
cd a; t keytool -genkeypair -keyalg EC -alias ann -dname CN=ann $K
cd ../b; t keytool -list $K
t keytool -genseckey -keyalg AES -keysize 128 -alias bob $K
cd ../a; t keytool -list $K
echo wrong | t keytool -list -keystore keys.p12
