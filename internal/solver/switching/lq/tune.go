package lq

import ("os";"strings";"strconv")

func init() {
	for _, kv := range strings.Split(os.Getenv("TUNE"), ",") {
		k, v, _ := strings.Cut(kv, "=")
		Tune[k], _ = strconv.ParseFloat(v, 64)
	}
}
