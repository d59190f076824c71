package pmff

// Source is one original file.
type Source struct{}
