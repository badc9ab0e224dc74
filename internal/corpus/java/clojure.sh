# status: mended
# apt: clojure
mask 's/clojure-[0-9]+\.edn/clojure-N.edn/'
mkdir a b
echo '(ns util) (defn f [] "a")' >a/util.clj; echo '(ns util) (defn f [] "b")' >b/util.clj
echo "(require 'util) (println (util/f) *command-line-args*)" | tee a/main.clj >b/main.clj
cd a; t clojure -cp . main.clj x
sed -i 's/"a"/"edited"/' util.clj; t clojure -cp . main.clj
cd ../b; t clojure -cp . main.clj
t clojure -e '(def limit 3) (println limit)'
t clojure -e '(println limit)'
echo hi | t clojure -e '(println (read-line))'
