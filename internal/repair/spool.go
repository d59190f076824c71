package repair

import (
	"errors"
	"fmt"
	"os"
)

// spool keeps fetched bytes in a temporary file. What was appended may be read
// from any goroutine.
type spool struct {
	file     *os.File
	size     int64
	unlinked bool
}

// append stores p, and returns where.
func (s *spool) append(p []byte) (at int64, err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "pmff-repair-"); err == nil {
			// Where an open file can be removed, not even a crash leaves it behind.
			s.unlinked = os.Remove(s.file.Name()) == nil
		}
	}
	if err == nil {
		_, err = s.file.WriteAt(p, s.size)
	}
	if err != nil {
		return 0, failure{local, fmt.Errorf("keep fetched bytes: %w", err)}
	}
	s.size += int64(len(p))
	return s.size - int64(len(p)), nil
}

func (s *spool) ReadAt(p []byte, off int64) (int, error) { return s.file.ReadAt(p, off) }

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	if !s.unlinked {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}
